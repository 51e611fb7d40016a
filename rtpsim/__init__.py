"""Run-and-tumble particles: simulation, exact theory, and fits to measured tracks.

The names in `__all__` are the public interface. All submodules are private.
"""

import lazy_loader

# The names are listed in __init__.pyi. Each is imported at first use, so `rtpsim --help` is quick.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

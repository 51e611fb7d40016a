"""The generated models that rtpsim still gets wrong, by the kind of fault.

Each must fail until it is removed.
"""

BY_KIND: dict[str, list[str]] = {}
KNOWN_FAULTS = {label: kind for kind, labels in BY_KIND.items() for label in labels}

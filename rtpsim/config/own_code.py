"""The user's own code in a config: the classes of plug-ins, and Python functions in place of
formulas.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from rtpsim.basics.fingerprints import fingerprint
from rtpsim.config.settings import Config
from rtpsim.fields.base import Field
from rtpsim.formulas.language import Node
from rtpsim.model.binding import OwnCode
from rtpsim.model.varying import formulas_in

# These methods move no walker, so a plug-in may gain or mend its theory while a run is under way.
THEORY = {
    "moments",
    "atoms",
    "laplace",
    "survival_laplace",
    "variance",
    "sharpness",
    "tail",
    "tail_rate",
    "onset",
}
THEORY |= {"theory", "predict", "styles"}


def _functions(config: Config) -> dict[str, Node]:
    placed = [
        *formulas_in(config.model),
        *(own for each in config.observables for own in formulas_in(each, each.name)),
    ]
    return {
        f"the function for {each.key}": each.formula.tree
        for each in placed
        if each.formula.tree.kind == "python"
    }


def _trace(function: Callable[..., Any], *arguments: Any, **constants: Any) -> Any:
    """What JAX records of it now.

    That also holds what it reads from a file, which no walk through its code sees.
    """
    import jax

    fixed = {name: value for name, value in constants.items() if isinstance(value, int | str)}
    traced = {name: np.asarray(value) for name, value in constants.items() if name not in fixed}
    # the run reports a function that cannot be traced
    with contextlib.suppress(Exception), jax.enable_x64(True):
        found = jax.make_jaxpr(lambda first, named: function(*first, **fixed, **named))(
            arguments, traced
        )
        return [str(found), found.consts]
    return None


def _traces(config: Config) -> Iterator[Any]:
    model = config.model
    for node in _functions(config).values():
        yield _trace(node.value, *np.zeros(len(node.children)))
    for law in (*model.drift, model.attractant):
        if isinstance(law, Field) and not law.is_built_in():
            yield _trace(
                getattr(type(law), law.function_name), np.zeros(model.dimensions), **law.constants()
            )


def with_own_code(config: Config) -> Config:
    """Its model then equals no model with other code, so that neither gets the other's kernel or
    theory.
    """
    code = config.plug_in_classes | {
        label: node.value for label, node in _functions(config).items()
    }
    if not code:
        return config
    digests = tuple(
        (label, fingerprint(code[label], unless_named=THEORY)) for label in sorted(code)
    )
    model = config.model.model_copy()
    model._own_code = OwnCode(digests, fingerprint([code, list(_traces(config))], exact=True))
    return config.model_copy(update={"model": model})

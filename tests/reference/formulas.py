"""A formula's value, by Python's own `eval` of its text. Only the tests' own models get here."""

import functools

import numpy as np

NUDGE = 1e-7  # for slopes. The reference runs in units in which lengths are about 1
FUNCTIONS = {
    name: getattr(np, name)
    for name in ("sqrt", "exp", "log", "sin", "cos", "tanh", "abs", "hypot", "floor")
}
FUNCTIONS |= {"min": np.minimum, "max": np.maximum, "mod": np.mod, "where": np.where, "pi": np.pi}
FUNCTIONS["step"] = lambda value: value >= 0


@functools.cache
def compiled(text):
    return compile(text.replace("^", "**"), text, "eval")


def linear_between_nodes(grid):
    (count,), (first,), (spacing,) = grid.shape, grid.first, grid.spacing
    nodes, period = (
        first + spacing * np.arange(count),
        spacing * count if grid.periodic[0] else None,
    )
    return functools.partial(np.interp, xp=nodes, fp=grid.values, period=period)


class Names:
    """What each name in a formula stands for, for these walkers."""

    def __init__(self, model, walkers, position):
        self.model, self.walkers, self.position = model, walkers, position

    def __getitem__(self, name):
        model, walkers = self.model, self.walkers
        if name in ("x", "y", "z"):
            return self.position["xyz".index(name)]
        if name in ("ux", "uy", "uz"):
            return walkers.heading["xyz".index(name[1])]
        if name == "r":
            return np.sqrt(np.sum(self.position**2, axis=0))
        if name == "theta":
            return np.arctan2(walkers.heading[1], walkers.heading[0])
        if name == "t":
            return walkers.time
        if name == "age":
            return walkers.age
        if name == "state":
            return lambda state: walkers.state == model.names.index(state)
        if name in model.scope.tables:
            return linear_between_nodes(model.scope.tables[name])
        return (FUNCTIONS | walkers.variables | dict(model.parameters or ()))[name]


def value_of(formula, model, walkers, position=None):
    """The value of a number, a formula or its text, for each walker: where it is, or else at
    `position`.
    """
    found = getattr(formula, "text", formula)
    if isinstance(found, str):
        found = eval(
            compiled(found),
            {},
            Names(model, walkers, walkers.position if position is None else position),
        )
    return found + np.zeros(len(walkers.state))


def gradient_of(function, position):
    here, nudges = function(position), NUDGE * np.eye(len(position))[:, :, None]
    return np.array([(function(position + nudge) - here) / NUDGE for nudge in nudges])

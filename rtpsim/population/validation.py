"""Refuses what cannot be right in a population, with the reason."""

from rtpsim.basics.values import ConfigError
from rtpsim.formulas.formula import Formula
from rtpsim.geometry.outlines.shapes import Outline
from rtpsim.model.chain import Chain
from rtpsim.population.keys import Chemical, Density, Division

MOST_WALKERS = 2**27  # in one population, whose walkers must all be in memory at once
_OF_A_PLACE = {*"xyzr"}


def _require_only(given: float | Formula, senses: set[str], what: str, *path: str) -> None:
    if isinstance(given, Formula) and given.senses - senses:
        raise ConfigError(f"must be a formula of {what}", *path)


def _keys_that_need_a_population(model: Chain, **given: bool) -> list[tuple[str | int, ...]]:
    paths: list[tuple[str | int, ...]] = [(key,) for key, is_given in given.items() if is_given]
    for number, state in enumerate(model.states):
        paths += [("states", number, key) for key in ("divide", "die") if getattr(state, key)]
    return paths


def _check_surfaces(model: Chain) -> None:
    if model.medium and model.medium.is_random:
        raise ConfigError(
            "is another for each walker, so walkers cannot share fields in it; list its centres "
            "instead",
            "medium",
        )
    for number, wall in enumerate(model.walls):
        is_a_line = isinstance(wall, Outline) and not wall.figure.is_closed
        if (is_a_line or wall.has_two_sides) and not wall.rules.always.passes:
            raise ConfigError(
                "has no thickness, so the grid of a density or a chemical cannot keep its two "
                "sides apart; use a polygon",
                "walls",
                number,
            )


def check_population(
    model: Chain,
    size: int | None,
    densities: dict[str, Density],
    chemicals: dict[str, Chemical],
    division: Division | None,
) -> None:
    """Raises a ConfigError unless the keys of a population fit each other."""
    needy = _keys_that_need_a_population(
        model, densities=bool(densities), chemicals=bool(chemicals), division=bool(division)
    )
    if needy and not size:
        raise ConfigError(
            "needs 'population' in the model: the number of walkers that start together", *needy[0]
        )
    if division and not any(state.divide for state in model.states):
        raise ConfigError("needs a state with a rate 'divide'", "division")
    for name, density in densities.items():
        if isinstance(density.of, Formula) and density.of.fields:
            raise ConfigError(
                "cannot name a density or a chemical; multiply by that where this density is used",
                "densities",
                name,
                "of",
            )
    for name, chemical in chemicals.items():
        _require_only(chemical.start, _OF_A_PLACE, "the place", "chemicals", name, "start")
        _require_only(
            chemical.change,
            _OF_A_PLACE | {"t", "field"},
            "the place, the time, densities and chemicals, since it acts where no walker is too",
            "chemicals",
            name,
            "change",
        )
    if densities or chemicals:
        _check_surfaces(model)

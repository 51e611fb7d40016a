"""The uses of variables that steps cannot get right."""

from rtpsim.formulas.language import JUMPING
from rtpsim.model import Model
from rtpsim.model.step_limits import records_of

_CONDITIONS = JUMPING - {"theta", "atan2"}


def _noisy_senses(model: Model) -> set[str]:
    """Returns the names in a formula whose paths are Brownian."""
    senses = {name for name, each in model.variables or () if each.noise}
    senses |= {*"xyzr"} if model.top_diffusivity else set()
    return senses | ({"ux", "uy", "uz", "theta"} if model.top_rotational_diffusivity else set())


def fault_of_variables(model: Model) -> str:
    """Returns why a fresh run is refused, or nothing."""
    records = records_of(model)
    integrals = {name for name, each in model.variables or () if each.along}
    for placed in model.formulas:
        formula, named = placed.formula, f"model.{placed.key}: '{placed.formula.text}'"
        if not placed.is_drawn and (used := sorted(formula.variables & records)):
            cause = (
                "a record is known only at the end of each step, so it cannot act between events"
            )
            return (
                f"{named} uses the record '{used[0]}': {cause}; use it in 'set' or in an observable"
            )
        if not placed.is_drawn and formula.variables & integrals:
            cause = "what 'along' adds is known only at the end of each step"
            return (
                f"{named} uses '{min(formula.variables & integrals)}': {cause}, so it cannot act "
                "between events; use it in 'set' or in an observable"
            )
        is_noisy = (formula.senses | formula.variables) & _noisy_senses(model)
        if placed.path[-1] in ("highest", "lowest") and is_noisy and formula.kinds & _CONDITIONS:
            cause = "a Brownian path may meet a condition and leave it again within any step"
            return (
                f"{named} jumps, and {cause}; record a smooth formula such as a distance, and "
                "test that"
            )
    for surface in model.surfaces if model.top_diffusivity else ():
        if surface.set and not surface.rules.always.absorbs:
            cause = "a Brownian path that touches a surface does so endlessly often"
            return (
                f"'set' on a surface cannot go with diffusion unless it absorbs: {cause}; use a "
                "record of the place"
            )
    return ""

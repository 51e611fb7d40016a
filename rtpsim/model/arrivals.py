"""Walkers that arrive at a surface endlessly often, so that nothing may count their arrivals."""

import math

from rtpsim.geometry.walls.shapes import Wall
from rtpsim.model.model import Model
from rtpsim.model.step_limits import is_steered


def arrives_endlessly(model: Model) -> bool:
    """A heading that diffuses beside a surface that holds it leaves and arrives endlessly often."""
    return bool(model.holding) and any(
        state.speed and state.rotational_diffusivity for state in model.states
    )


def hopped_along(model: Model) -> list[Wall]:
    """The hollow walls that turn walkers, along which a drift takes them in endlessly many hops."""
    curved = [
        wall for wall in model.walls if math.isfinite(wall.curvature_radius()) and model.is_carried
    ]
    hollow = [
        wall for wall in curved if wall.has_two_sides or getattr(wall, "keep", None) != "outside"
    ]
    return [
        wall for wall in hollow if any(rule.mirrors or rule.aligns for rule in wall.rules.effects)
    ]


def has_no_count_of_hits(model: Model) -> str:
    """Why its arrivals grow without end as steps shrink; empty if they do not."""
    if model.diffusivities.all():
        return "a Brownian path that touches a surface does so endlessly often, so it has no count"
    if arrives_endlessly(model) or (model.holding and is_steered(model)):
        return (
            "a heading that keeps turning at a surface that holds it may arrive endlessly often, "
            "so it has no count"
        )
    if hopped_along(model):
        return (
            "a drift takes a walker off a hollow wall that turns it in endlessly many hops, so "
            "it has no count"
        )
    if (
        model.holding
        and model.dimensions > 1
        and any(each.may_jump(model.dimensions) for each in model.curved_drifts)
    ):
        return (
            "a walker that slides along a jump of a drift may arrive endlessly often, so it has "
            "no count"
        )
    return ""


def fault_of_rules(model: Model) -> str:
    """Returns why what a surface does at each arrival would depend on the steps, or nothing."""
    no_limit = "what 'enter' or 'set' does has no limit as steps shrink"
    if arrives_endlessly(model) and any(each.enter or each.set for each in model.holding):
        return (
            f"{no_limit}: a heading that diffuses at a surface that holds it arrives endlessly "
            "often; use 'scatter' or 'reflect' without a drift, or take the swimmers' "
            "rotational_diffusivity away"
        )
    if any(each.enter or each.set for each in hopped_along(model)):
        return (
            f"{no_limit}: a drift takes a walker along a hollow wall that turns it in endlessly "
            "many hops; use 'slide' or 'scatter'"
        )
    if (cause := has_no_count_of_hits(model)) and any(each.has_chance for each in model.holding):
        return f"the weights of a rule have no limit as steps shrink: {cause}"
    return ""

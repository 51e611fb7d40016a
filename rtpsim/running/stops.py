"""Ends a run whose walkers cannot go on, and says why, where and when."""

from typing import Any

import jax
import numpy as np
from jax import Array

from rtpsim.basics.arrays import Floats, Indices
from rtpsim.basics.names import CENSUS
from rtpsim.config.settings import Config
from rtpsim.errors import InputError, RtpsimError
from rtpsim.formulas.evaluation import Places
from rtpsim.kernel.block import Block
from rtpsim.model.model import NO_WEIGHTS_FOR_DIFFUSION
from rtpsim.model.step_limits import needs_bounds
from rtpsim.model.varying import DIFFERENTIATED, NEVER_NEGATIVE
from rtpsim.observables.typed import Typed
from rtpsim.walker import life
from rtpsim.walker.snapshots import Snapshots
from rtpsim.walker.state import Fault


def _where(seen: Snapshots, index: tuple[Any, ...], time: Array) -> str:
    place = ", ".join(
        f"{axis} = {each[index]:.6g}" for axis, each in zip("xyz", seen.position, strict=False)
    )
    return f"at {place} and t = {time[index]:.6g}"


def _first_wrong_formula(config: Config, seen: Snapshots) -> InputError:
    times = np.where(seen.fault >= Fault.FORMULAS, seen.exit_time, np.inf)
    first = np.unravel_index(np.argmin(times), times.shape)
    number, has_jumped = divmod(seen.fault[first] - Fault.FORMULAS, 2)
    placed, where = config.model.guarded[number], _where(seen, first, seen.exit_time)
    named = f"model.{placed.key}: '{placed.formula.text}'"
    if has_jumped:
        advice = "its gradient would miss that; smooth it, as with tanh"
        return InputError(f"{named} jumps near the walker {where}, and {advice}")
    if placed.role in DIFFERENTIATED:
        where = f"{where}, or its gradient is not"
    return InputError(
        f"{named} is {'negative or ' * (placed.role in NEVER_NEGATIVE)}not finite {where}"
    )


def _first_unresolved(config: Config, seen: Snapshots) -> InputError:
    times = np.where(seen.fault == Fault.UNRESOLVED, seen.exit_time, np.inf)
    where = _where(seen, np.unravel_index(np.argmin(times), times.shape), seen.exit_time)
    moving = (each for each in config.model.formulas if not each.is_drawn)
    named = (
        ", ".join(f"model.{each.key}: '{each.formula.text}'" for each in moving)
        or "a drift or an attractant"
    )
    return InputError(
        f"no time step is short enough {where}, where one of these is singular or too steep: "
        f"{named}"
    )


def _first_wrong_weight(seen: Snapshots) -> InputError:
    first = np.unravel_index(
        np.argmin(np.where(seen.fault >= Fault.WEIGHTS, seen.exit_time, np.inf)), seen.fault.shape
    )
    where = _where(seen, first, seen.exit_time)
    if seen.fault[first] == Fault.WEIGHED_BROWNIAN:
        return InputError(
            f"two weights of a rule are above 0 beside a walker {where}: {NO_WEIGHTS_FOR_DIFFUSION}"
        )
    return InputError(
        f"the weights of a rule are negative, all 0 or not finite beside a walker {where}"
    )


def _first_spoilt_value(observable: Typed, seen: Snapshots, rows: Indices) -> InputError:
    places = Places(seen.position, seen.direction, seen.state, seen.time, seen.age, seen.variables)
    is_finite = np.isfinite(observable.formula_at(places)[rows])
    row, walker = np.unravel_index(np.argmin(is_finite), is_finite.shape)
    named = f"observables.{observable.group}.{observable.name}: '{observable.text}'"
    return InputError(f"{named} is not finite {_where(seen, (rows[row], walker), seen.time)}")


def _first_spoilt(config: Config, sums: dict[str, Floats]) -> Typed | None:
    return next(
        (each for each in config.observables if isinstance(each, Typed) and each.is_spoilt(sums)),
        None,
    )


def has_trouble(config: Config, sums: dict[str, Floats]) -> bool:
    return bool(np.any(sums[f"{CENSUS}/stopped"]) or _first_spoilt(config, sums))


def _error_of_fault(config: Config, seen: Snapshots) -> InputError | None:
    if (seen.fault >= Fault.FORMULAS).any():
        return _first_wrong_formula(config, seen)
    if (seen.fault == Fault.UNRESOLVED).any():
        return _first_unresolved(config, seen)
    return _first_wrong_weight(seen) if (seen.fault >= Fault.WEIGHTS).any() else None


def _not_finite(spoilt: Typed) -> InputError:
    named = f"observables.{spoilt.group}.{spoilt.name}: '{spoilt.text}'"
    return InputError(f"{named} is not finite for some walkers")


def error_of(config: Config, seen: Snapshots, spoilt: Typed | None = None) -> RtpsimError:
    """Returns why a population cannot go on, from its members as they are `seen`."""
    endless = RtpsimError(f"a walker has taken {life.MOST_STEPS:.2g} steps, which is the limit")
    return _error_of_fault(config, seen) or (_not_finite(spoilt) if spoilt else endless)


def require_none_stopped(config: Config, block: Block, sums: dict[str, Floats]) -> None:
    """Takes their count out of the `sums`."""
    has_stopped = np.any(sums.pop(f"{CENSUS}/stopped"))
    del sums[f"{CENSUS}/stopped*stopped"]
    spoilt = _first_spoilt(config, sums)
    # A comb's walkers cannot be had again, and the snapshots do not have the times of a window.
    if spoilt and (config.is_combed or spoilt.window) and not has_stopped:
        raise _not_finite(spoilt)
    if spoilt or (
        has_stopped
        and (config.model.guarded or config.model.formulas or needs_bounds(config.model))
    ):
        # the same walkers again, to see which it was
        seen = jax.tree.map(np.asarray, block.snapshots)
        error = _error_of_fault(config, seen)
        if error:
            raise error
        if spoilt and not (has_stopped or seen.lost.any()):
            raise _first_spoilt_value(spoilt, seen, block.rows_of(spoilt.times))
    if has_stopped:
        work = (
            f"a walker has taken {life.MOST_STEPS:.2g} steps, which is the limit, before time "
            f"{config.last_time:g}"
        )
        if config.model.formulas and config.is_combed:  # whose walkers cannot be had again
            raise RtpsimError(f"a formula has taken a wrong value, or {work}")
        raise RtpsimError(
            f"{work}; if it should have been absorbed by then, see that it can reach what absorbs"
        )

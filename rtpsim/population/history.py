"""The fields of some replicas as a run goes on: as they are now, and as they were an interval
ago.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rtpsim.backends.compiler import Device
from rtpsim.basics.arrays import Floats, Indices
from rtpsim.basics.calls import argument
from rtpsim.errors import InputError
from rtpsim.model import Model
from rtpsim.population import fields
from rtpsim.population.fields import Equations, Values
from rtpsim.population.grid import FieldGrid
from rtpsim.population.intervals import Change
from rtpsim.population.lookup import Tables
from rtpsim.population.thresholds import Forecast


class History(NamedTuple):
    """Each array has a first axis of replicas."""

    now: Values
    before: Values


@jax.jit
def _remembered(history: History, now: Values, intervals: Array) -> History:
    """A replica whose time has stood still keeps its past."""

    def past(old: Array, older: Array) -> Array:
        return jax.vmap(jnp.where)(intervals > 0, old, older)

    return History(now, jax.tree.map(past, history.now, history.before))


@jax.jit
def _in_cells(history: History, cells: Array) -> History:
    return jax.tree.map(lambda each: each.reshape(len(each), -1)[:, cells], history)


class SharedFields:
    def __init__(self, model: Model, grid: FieldGrid, replicas: int, device: Device) -> None:
        self.grid = grid
        first: dict[str, Floats] = {name: np.zeros(grid.shape) for name, _ in model.densities or ()}
        with jax.enable_x64(True):
            equations = Equations.of(model, grid)
            first |= {name: np.asarray(each) for name, each in equations.starts.items()}
            stacked = {name: argument([each] * replicas, float) for name, each in first.items()}
            self.equations = jax.device_put(equations, device)
            self.history = jax.device_put(History(stacked, stacked), device)

    def tables(self, ahead: Floats, dtype: str) -> Tables:
        """Returns the fields as walkers read them, so many of their last intervals `ahead`."""
        with jax.enable_x64(True):
            tables = fields.tables_of(self.equations, *self.history, ahead, np.dtype(dtype))
        return jax.tree.map(np.asarray, tables)

    def forecast(self, cells: Indices, times: Floats, last: Floats) -> Forecast:
        """Returns that in those `cells`, from the `last` intervals."""
        with jax.enable_x64(True):
            now, before = jax.tree.map(np.asarray, _in_cells(self.history, cells))
        rates = {name: (each - before[name]) / last[:, None] for name, each in now.items()}
        return Forecast(times, now, rates)

    def advance(
        self, deposits: dict[str, Floats], times: Floats, intervals: Floats, last: Floats
    ) -> dict[str, Change]:
        """Returns by how much each chemical has changed."""
        deposits = {name: each.reshape(-1, *self.grid.shape) for name, each in deposits.items()}
        with jax.enable_x64(True):
            advanced = fields.advance_fields(
                self.equations,
                self.history.before,
                self.history.now,
                deposits,
                times,
                intervals,
                last,
            )
            if not np.all(np.asarray(advanced.is_sound)):
                raise self._fault(advanced, times)
            self.history = _remembered(self.history, advanced.fields, intervals)
        return {name: Change(*map(np.asarray, each)) for name, each in advanced.changes.items()}

    def _fault(self, advanced: fields.Advanced, times: Floats) -> InputError:
        replica = int(np.argmin(advanced.is_sound))
        when = f"t = {times[replica] + float(advanced.elapsed[replica]):.6g}"
        for name in self.equations.changes:
            values = advanced.fields[name][replica]
            is_wrong = np.asarray(fields.is_wrong(values))
            if is_wrong.any():
                cell = np.unravel_index(is_wrong.argmax(), is_wrong.shape)
                axes = zip("xyz", self.grid.positions, strict=False)
                place = ", ".join(f"{axis} = {each[cell]:.6g}" for axis, each in axes)
                if not np.isfinite(values[cell]):
                    return InputError(f"the chemical '{name}' is not finite at {place} and {when}")
                return InputError(
                    f"the chemical '{name}' is negative at {place} and {when}; what is taken of "
                    f"it must vanish with it, as in -k*{name}/(K + {name})"
                )
        return InputError(
            f"the chemicals need over {fields.MOST_SUBSTEPS:,} steps between two updates, at "
            f"{when}; one reacts or diffuses far faster than the walkers move, so slow it down"
        )

    def on_host(self) -> dict[str, Floats]:
        """Returns the fields without their rims."""
        within = (slice(None), *self.grid.within_rims)
        return {name: np.asarray(each)[within] for name, each in self.history.now.items()}

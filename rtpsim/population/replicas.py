"""The run of some replicas: walk for an interval, deposit, advance the fields, and again.

They share the kernels' calls, but each has its own time and intervals. So a replica is the same
whichever others it is run with.
"""

import math
import time
from typing import NamedTuple

import jax
import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.basics.calls import argument
from rtpsim.basics.compensated import CompensatedSum
from rtpsim.config.settings import Config
from rtpsim.observables.population import OfReplicas
from rtpsim.observables.typed import Typed
from rtpsim.population import intervals
from rtpsim.population.crowd import Crowd
from rtpsim.population.grid import grid_of
from rtpsim.population.history import SharedFields
from rtpsim.population.intervals import Change, Trend
from rtpsim.population.kernels import Amounts, Look, Setting
from rtpsim.population.schedule import pauses_of, times_of
from rtpsim.population.setting import setting_of
from rtpsim.population.tallies import LIVING, Recorder, Saved
from rtpsim.population.thresholds import Thresholds
from rtpsim.population.timetable import Timetable
from rtpsim.results.tally import Range
from rtpsim.running import stops

SORTED_FOR = 64  # intervals, in which few walkers leave their neighbours far behind


class Clocks(NamedTuple):
    """Each has an entry for each replica."""

    time: Floats
    last: Floats  # its last interval that was not 0
    proposed: Floats  # its next one
    dividing: Floats  # its members that have yet to make up the time of a division
    largest_scales: dict[str, Floats]  # so far, of what changes in each field
    trends: dict[str, Trend]  # by density


class Replicas:
    """Those of a range of `walkers`.

    Its arrays have room for `count`, so that batches share kernels.
    """

    TIME = "[2].time"  # among the saved arrays

    def __init__(
        self, config: Config, walkers: Range, count: int, crowd: Crowd, refinement: float = 1.0
    ) -> None:
        model, self.config, self.walkers, self.crowd = config.model, config, walkers, crowd
        self.refinement, self.pauses = refinement, pauses_of(config)
        own = range(walkers[0] // config.unit, walkers[0] // config.unit + count)
        self.pause_times = times_of(self.pauses, config.seed or 0, own)
        grid = grid_of(model, refinement) if model.shared_fields else None
        self.setting = setting_of(config, grid, count, refinement)
        self.fields = SharedFields(model, grid, count, crowd.compiler.device) if grid else None
        ends = np.array([pause.time for pause in self.pauses])
        self.longest = intervals.longest_intervals(model, ends)
        first = intervals.first_interval(model, float(self.longest[ends > 0][0]))
        zero: Floats = np.zeros(count)
        by_field = dict.fromkeys(model.shared_fields, zero)
        trends = dict.fromkeys(dict(model.densities or ()), Trend(zero, zero))
        self.clocks = Clocks(zero, zero + math.inf, zero + first, zero, by_field, trends)
        self.allowance = intervals.Allowance.of(model)
        self.timetable = Timetable.of(model, config.last_time, grid.positions) if grid else None
        self.thresholds = Thresholds.of(model, grid) if grid else None
        self.next_pause = self.walks = 0
        self.recorder = Recorder(walkers, config.unit)

    def found(self) -> None:
        """Gives birth to the founders, twice if their first state may depend on the fields."""
        config, setting = self.config, self._setting_for(0 * self.clocks.time)
        model = config.model
        founders = self.crowd.founders(setting, self.walkers, config.unit, model.dimensions)
        founders = self.crowd.found(setting, founders)
        if self.fields:
            self._walk(0 * self.clocks.time)
        if self.fields and (model.variables or model.taxis_laws or model.surfaces):
            self.crowd.found(self._setting_for(0 * self.clocks.time), founders)
            self._walk(0 * self.clocks.time)

    def run(self, seconds: float) -> bool:
        """Goes on for about that long, and returns whether the run is over.

        It returns sooner if the members have outgrown the memory.
        """
        deadline = time.monotonic() + seconds
        while self.next_pause < len(self.pauses):
            if time.monotonic() > deadline or self.crowd.is_too_large:
                return False
            left = self.pause_times[self.next_pause] - self.clocks.time
            if left.any() or self.clocks.dividing.any():
                if self.walks % SORTED_FOR == 0:
                    self.crowd.sort(self.setting)
                self._walk(intervals.landing_on(left, self._wanted_intervals()))
                self.walks += 1
            else:
                self._observe()
                self.next_pause += 1
        return True

    def _wanted_intervals(self) -> Floats:
        clocks = self.clocks
        longest = np.full_like(clocks.time, self.longest[self.next_pause] / self.refinement)
        if self.timetable:
            longest = np.minimum(longest, self.timetable.longest_at(clocks.time) / self.refinement)
        wanted = np.minimum(clocks.proposed, longest)
        if not (self.fields and self.thresholds and self.thresholds.parts):
            return wanted
        forecast = self.fields.forecast(self.thresholds.cells, clocks.time, clocks.last)
        return self.thresholds.shortened(forecast, wanted, longest)

    def _setting_for(self, lengths: Floats) -> Setting:
        """Returns it with the fields in the middle of intervals of these `lengths`."""
        dtype, ahead = self.config.precision, lengths / 2 / self.clocks.last
        formulas = self.config.model.formulas
        looks_back = any(each.formula.fields for each in formulas if each.path[0] == "division")
        last = self.fields.tables(0 * ahead - 0.5, dtype) if self.fields and looks_back else None
        return self.setting._replace(
            tables=self.fields.tables(ahead, dtype) if self.fields else {},
            last_tables=last,
            intervals=argument(lengths, dtype),
            until=argument(self.pauses[self.next_pause].time or self.config.last_time, dtype),
        )

    def _walk(self, lengths: Floats) -> None:
        clocks, setting = self.clocks, self._setting_for(lengths)
        end = self.pause_times[self.next_pause]
        counted, deposits, variations = self.crowd.walk(setting)
        if counted.stopped.any():
            seen = self.crowd.snapshots(setting, self._look({}))
            raise stops.error_of(self.config, seen)
        living = np.maximum(counted.living, 1)
        changes, trends = {}, dict(clocks.trends)
        for name, sums in variations.items():
            means = Amounts(*sums.T / living)
            changes[name] = Change.of_amounts(means, trends[name], lengths, living)
            trends[name] = trends[name].after(means, clocks.time, lengths)
        if self.fields:
            changes |= self.fields.advance(deposits, clocks.time, lengths, clocks.last)
        largest = dict(clocks.largest_scales)
        for name, change in changes.items():
            largest[name] = np.maximum(largest[name], change.scale)
        shares = [change.share(largest[name]) for name, change in changes.items()]
        proposed = intervals.next_interval(
            self.allowance, lengths, counted, shares, self.refinement
        )
        has_moved = lengths > 0
        self.clocks = Clocks(
            time=np.where(lengths < end - clocks.time, clocks.time + lengths, end),
            last=np.where(has_moved, lengths, clocks.last),
            proposed=np.where(has_moved, proposed, clocks.proposed),
            dividing=counted.dividing,
            largest_scales=largest,
            trends=trends,
        )
        self.recorder.steps += counted.steps.sum()

    def _look(self, wanted: dict[str, int]) -> Look:
        rows = {
            name: argument(wanted.get(name, -1), np.int32) for name in self.setting.job.at_each_time
        }
        return Look(CompensatedSum.split(self.clocks.time, self.config.precision), rows)

    def _observe(self) -> None:
        pause = self.pauses[self.next_pause]
        setting, look = self._setting_for(0 * self.clocks.time), self._look(pause.rows)
        sums, (living, lost) = self.crowd.observe(setting, look)
        self.recorder.lost = int(lost.sum())
        for each in (each for each in self.config.observables if each.name in pause.rows):
            requests = [request for request in sums if request.observable == each.name]
            features = {own.feature: sums[own].reshape(-1, *own.shape) for own in requests}
            if isinstance(each, Typed) and not np.isfinite(features.get("value", 0)).all():
                raise stops.error_of(self.config, self.crowd.snapshots(setting, look), each)
            features[LIVING] = living
            if isinstance(each, OfReplicas):
                features = each.of_replicas(features, self.fields)
            self.recorder.record(each, pause.rows[each.name], pause.length, features, requests)

    def _state(self) -> tuple[object, ...]:
        history = self.fields and self.fields.history
        return self.crowd.stores, history, self.clocks, self.next_pause, self.walks

    def saved(self) -> Saved:
        """Returns all that is needed to go on, as arrays by name. They may be on a device."""
        leaves = jax.tree.leaves_with_path(self._state())
        arrays = {jax.tree_util.keystr(path): leaf for path, leaf in leaves}
        return arrays | self.recorder.saved() | {"stores": np.array(len(self.crowd.stores))}

    def restore(self, saved: Saved) -> None:
        """Takes up a saved run. The founders are born first, to show the structure of a member."""
        self.found()
        self.crowd.stores = self.crowd.stores[:1] * int(saved["stores"])
        self.crowd.stores, history, self.clocks, *counts = jax.tree.map_with_path(
            lambda path, _: saved[jax.tree_util.keystr(path)], self._state()
        )
        self.next_pause, self.walks = map(int, counts)
        if self.fields:
            self.fields.history = history
        self.recorder.restore(saved)

    @property
    def time(self) -> float:
        return float(self.clocks.time.min())

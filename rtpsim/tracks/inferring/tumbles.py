"""Every point labelled run or tumble, and what follows from the labels."""

import dataclasses
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas

from rtpsim.basics import activity
from rtpsim.basics.values import Floats
from rtpsim.errors import InputError, worded
from rtpsim.model import Model
from rtpsim.tracks.dataset import Tracks
from rtpsim.tracks.inferring import labelling, misses, motility, turn_laws
from rtpsim.tracks.inferring.drift import Drift, without_drift
from rtpsim.tracks.inferring.events import Events, cell_sums, resampled_totals, run_wobble
from rtpsim.tracks.inferring.fitting import Estimate
from rtpsim.tracks.inferring.misses import Scene, Tumbles
from rtpsim.tracks.inferring.population import config_of
from rtpsim.tracks.inferring.report import estimate_table, in_sections
from rtpsim.tracks.inferring.segments import Steps
from rtpsim.tracks.measuring.pairs import dots, pairs_at

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FEWEST_TUMBLES, FEWEST_STEPS = 3, 10
UNKNOWN = Estimate(math.nan, math.nan, math.nan, False)


@dataclasses.dataclass(frozen=True, repr=False)
class TumbleReport:
    """`table` has a row for each point, `events` one for each run and tumble, and `cells` one for each track."""

    table: pandas.DataFrame
    events: pandas.DataFrame
    cells: pandas.DataFrame
    estimates: dict[str, Estimate]
    missed_share: float
    drift: Drift | None
    _tracks: Tracks
    _nuisances: dict[str, float]

    @property
    def swimming(self) -> bool:
        return bool(self.cells["swims"].any())

    @property
    def found(self) -> int:
        return int((self.events["state"] == "tumble").sum())

    @property
    def model(self) -> Model:
        """Of one swimming cell; if none swims, of diffusion."""
        values, dimensions = {name: each.value for name, each in self.estimates.items()}, self._tracks.dimensions
        if not self.swimming:
            return Model.model_validate(
                {
                    "dimensions": dimensions,
                    "states": [{"diffusivity": self._nuisances["non_motile_diffusivity"] or 1e-20}],
                }
            )
        run = {
            "name": "run",
            "speed": values["speed"],
            "rotational_diffusivity": self._nuisances["rotational_diffusivity"],
        }
        if not self.found:
            return Model.model_validate({"dimensions": dimensions, "states": [run]})
        turn = turn_laws.with_persistence(turn_laws.DEFAULTS[dimensions][0], values["persistence"])
        states = [run | {"duration": {"law": "exponential", "rate": values["tumble_rate"]}, "turn": turn}]
        pause: dict[str, Any] = {
            "name": "tumble",
            "duration": {"law": "exponential", "mean": values["tumble_duration"]},
        }
        pause |= {"speed": values["speed"] * self._nuisances["crawl"], "turn": "none"}
        return Model.model_validate(
            {"dimensions": dimensions, "states": states + [pause] * (values["tumble_duration"] > 0)}
        )

    def _remarks(self) -> Iterator[str]:
        if self.drift:
            yield worded(str(self.drift))
        if not self.swimming:
            yield "No cell swims, so there are no tumbles to find."
            return
        yield f"{self.cells['swims'].sum():,} of {len(self.cells):,} cells swim."
        if not self.found:
            yield "There are no tumbles to find: no stop or turn stands out from the noise and the wobble."
            return
        yield (
            f"{self.found:,} tumbles were seen. Made-up cells, filmed and labelled in the same way, show that about "
            f"{max(self.missed_share, 0):.0%} go unseen, being short and slight; the estimates allow for those."
        )

    def __repr__(self) -> str:
        return in_sections(self._tracks.notes, estimate_table(self.estimates) if self.swimming else (), self._remarks())

    def to_config(self) -> str:
        """A config for `rtpsim run`: the whole population, without the camera's noise."""
        values = self._nuisances | {"speed_spread": self.estimates["speed_spread"].value} if self.swimming else {}
        interval, comments = self._tracks.interval, ("From labelled runs and tumbles.", *self._remarks())
        return config_of(self.model, values, interval, 3 * interval * self._tracks.spans.max(), comments)

    def plot(self) -> "Figure":
        from rtpsim.reporting.canvas import Units
        from rtpsim.tracks.inferring.figures import tumbles_figure

        units = Units.known(self._tracks.length_unit, self._tracks.time_unit)
        return tumbles_figure(self.table, self.events, self.cells, units)


def _ratio(totals: dict[str, Floats], lag: int) -> float:
    return float(totals[f"products_{lag}"] / max(totals[f"pairs_{lag}"], 1))


def _scene(steps: Steps, tumbling: Floats, sums: dict[str, Floats]) -> Scene:
    totals, dimensions = {name: each.sum() for name, each in sums.items()}, len(steps.vector)
    wobble = run_wobble(sums)
    excess = _ratio(totals, 0) - _ratio(totals, 1) * math.exp(wobble * 2 / 3)
    deep = tumbling & np.roll(tumbling, 1) & np.roll(tumbling, -1) & np.roll(tumbling, -2) & (steps.span == 1)
    own = np.maximum(sums["step"][steps.cell], 1e-100) ** 2
    noise, later = math.sqrt(max(excess, 0) / (3 * dimensions)), np.roll(steps.vector, -1, axis=1)
    squares = ((steps.length**2 + 2 * dots(steps.vector, later)) / (3 * own))[deep & (sums["weight"][steps.cell] > 0)]
    crawl = math.sqrt(np.clip(np.median(squares), 0, 1)) if squares.size > 20 else 0.0
    swimmers = np.random.default_rng(0).choice(sums["step"], 1000, p=sums["weight"] / sums["weight"].sum())
    return Scene(dimensions, swimmers, noise, wobble, crawl, float(1 - len(np.unique(steps.row)) / len(steps.row)))


def _are_real(totals: dict[str, Floats], scene: Scene, tumbling: labelling.Tumbling) -> bool:
    """Whether the events turn or stop, and are over twice as many as are found in cells that never tumble."""
    if totals["turns"] < FEWEST_TUMBLES:
        return False
    seen, steps = Tumbles.seen(totals), misses.film(scene, Tumbles(0, 0, 0))
    labels = labelling.label(steps, tumbling, rounds=5)[0] > 0.5
    false_rate = np.count_nonzero(labels & ~np.roll(labels, 1)) / len(labels)
    wobbled = 1 - math.exp(-scene.wobble * (seen.duration + 3)) + (scene.noise / np.median(scene.steps)) ** 2 / 2
    return bool(seen.rate > 2 * false_rate and (1 - seen.persistence > 3 * wobbled or tumbling.slow[0] < 0.6))


def _estimates(sums: dict[str, Floats], true: Tumbles | None, interval: float) -> dict[str, Estimate]:
    """Intervals come from resampling the cells, and are widened for the allowance for missed tumbles."""
    totals, cells = resampled_totals(sums), np.count_nonzero(np.any([*sums.values()], axis=0))
    with np.errstate(all="ignore"):
        step, seen = totals["steps"] / totals["weight"], np.array(Tumbles.seen(totals))
        samples = {
            "speed": step / interval,
            "speed_spread": np.sqrt(np.maximum(totals["squares"] / totals["weight"] / step**2 - 1, 0)),
        }
        if true:
            samples["tumble_rate"] = seen[0] * true.rate / (seen[0, 0] * interval)
            samples["tumble_duration"] = np.maximum(seen[1] + true.duration - seen[1, 0], 0) * interval
            samples["persistence"] = np.clip(seen[2] + true.persistence - seen[2, 0], -1, 1)
    found = {
        "speed": UNKNOWN,
        "tumble_rate": Estimate(0, 0, 3 / (totals["run_frames"][0] * interval), False),
        "tumble_duration": UNKNOWN,
        "persistence": UNKNOWN,
    }
    # The made-up cells have an error of their own, and what they add rests on the shape of the turn law.
    wider = (
        math.sqrt(1 + totals["weight"][0] / (misses.CELLS * misses.FRAMES))
        * (true.rate / seen[0, 0] if true else 1) ** 2
    )
    for name, values in samples.items():
        values = (
            values
            if "speed" in name
            else np.clip(values[0] + (values - values[0]) * wider, *(-1, 1) if name == "persistence" else (0, None))
        )
        low, high = np.nanquantile(values[1:], [0.025, 0.975]).tolist() if cells > 1 else (math.nan, math.nan)
        found[name] = Estimate(
            float(values[0]),
            low,
            high,
            bool(cells >= 5 and high - low < max(abs(values[0]), 0.3 * (name == "persistence"))),
        )
    return found


def _point_chances(tracks: Tracks, steps: Steps, chances: Floats, cell_steps: Floats, slow: float) -> Floats:
    """A point at the edge of a tumble belongs to it if the steps on either side have lost half of their length."""
    tumbling, count = chances > 0.5, len(tracks.track)
    stopped = np.clip((1 - steps.length / cell_steps[steps.cell]) / max(1 - slow, 0.2), 0, 1)
    before, after = np.full((2, count), -1)
    before[steps.row + 1] = np.arange(len(steps.row))
    after[steps.row[::-1]] = np.arange(len(steps.row))[::-1]
    before, after = np.where(before < 0, after, before), np.where(after < 0, before, after)
    edge, either = tumbling[before] != tumbling[after], np.maximum(chances[before], chances[after])
    points = np.where(
        edge,
        either * np.clip((stopped[before] + stopped[after]) / 2, 0, 1),
        (chances[before] + chances[after]) / 2,
    )
    # A turn within a single step shows at the sharper of its two ends.
    alone = np.flatnonzero(tumbling & ~np.roll(tumbling, 1) & ~np.roll(tumbling, -1))
    angles = np.nan_to_num(np.append(steps.angle, 0))
    alone = alone[np.maximum(points[steps.row[alone]], points[steps.row[alone] + 1]) <= 0.5]
    points[steps.row[alone] + (angles[alone + 1] > angles[alone])] = chances[alone]
    return np.where(after < 0, 0, points)


def find(measured: Tracks, keep_drift: bool) -> TumbleReport:
    tracks, drift = (measured, None) if keep_drift else without_drift(measured)
    if len((pairs := pairs_at(tracks, 1)).first) < FEWEST_STEPS:
        raise InputError(f"finding tumbles needs at least {FEWEST_STEPS} steps between neighbouring frames")
    swims = motility.swimming_chances(tracks) > 0.5 if motility.swims(tracks) else np.zeros(len(tracks.names), bool)
    steps, interval = Steps.of(tracks.track, tracks.frame, tracks.position, swims), tracks.interval
    squares = pairs.sums(np.sum(pairs.differences(tracks.position) ** 2, axis=0))[~swims].sum() / max(
        pairs.counts[~swims].sum(), 1
    )
    nuisances = {"non_motile_share": float(np.mean(~swims[tracks.track]))}
    points = np.zeros(len(tracks.track))
    speeds = np.full(len(swims), np.nan)
    tumbling = np.zeros(len(steps.row), bool)
    missed = 0.0
    noise = 0.0
    estimates = dict.fromkeys(("speed", "tumble_rate", "tumble_duration", "persistence", "speed_spread"), UNKNOWN)
    if np.isfinite(steps.angle).sum() >= FEWEST_STEPS:
        with activity.doing("labelling runs and tumbles"):
            chances, cells, shared = labelling.label(steps)
            tumbling = chances > 0.5
            sums = cell_sums(steps, tumbling, Events.of(steps, tumbling))
        with activity.doing("allowing for missed tumbles"):
            totals, scene, true = {name: each.sum() for name, each in sums.items()}, _scene(steps, tumbling, sums), None
            if _are_real(totals, scene, shared):
                true, scene = misses.true_tumbles(steps, sums, scene, shared)
                missed = 1 - Tumbles.seen(totals).rate / true.rate
                points = _point_chances(tracks, steps, chances, cells.step, shared.slow[0])
            else:
                tumbling = np.zeros_like(tumbling)
                sums = cell_sums(steps, tumbling, Events.of(steps, tumbling))
                scene = _scene(steps, tumbling, sums)
        estimates, noise = _estimates(sums, true, interval), scene.noise
        speeds[: len(sums["step"])] = np.where(sums["weight"] > 0, sums["step"] / interval, np.nan)
        nuisances |= {
            "rotational_diffusivity": scene.wobble / ((tracks.dimensions - 1) * interval),
            "crawl": scene.crawl,
        }
    else:
        swims = np.zeros_like(swims)
    nuisances["non_motile_diffusivity"] = max(squares / (2 * tracks.dimensions) - noise**2, 0) / interval
    columns = {
        "track": tracks.names[tracks.track],
        "frame": tracks.movie_frame,
        "time": tracks.movie_frame / tracks.stride[tracks.track] * interval,
    }
    columns |= dict(zip("xyz", measured.position, strict=False))
    columns |= {
        "state": np.where(points > 0.5, "tumble", np.where(swims[tracks.track], "run", "non_motile")),
        "tumble_probability": points,
    }
    by_cell = pandas.DataFrame({"track": tracks.names, "swims": swims, "speed": speeds})
    return TumbleReport(
        pandas.DataFrame(columns),
        _events_table(tracks, steps, tumbling),
        by_cell,
        estimates,
        missed,
        drift,
        tracks,
        nuisances,
    )


def _events_table(tracks: Tracks, steps: Steps, tumbling: Floats) -> pandas.DataFrame:
    events = Events.of(steps, tumbling)
    return pandas.DataFrame(
        {
            "track": tracks.names[events.cell],
            "frame": tracks.movie_frame[steps.row[events.first]],
            "state": np.where(events.tumble, "tumble", "run"),
            "duration": events.frames * tracks.interval,
            "start_seen": events.began,
            "end_seen": events.ended,
            "turn_angle": np.arccos(events.turn),
        }
    )

"""Synthetic cells whose tumbles are known, filmed as the real ones were."""

from typing import Any, NamedTuple

import numpy as np

from rtpsim.model import Model
from rtpsim.tracks.inferring import motility, turn_laws
from rtpsim.tracks.inferring.camera import Camera
from rtpsim.tracks.inferring.film import film
from rtpsim.tracks.inferring.segments import Steps

FEWEST_POINTS, MOST_POINTS = 64_000, 256_000  # of all synthetic cells
ENOUGH_TUMBLES = 3000  # among them, to know their statistics to 2 %
LEAST = 1e-4  # in place of 0, so that all synthetic cells share one compiled kernel


class Tumbles(NamedTuple):
    """In frames."""

    rate: float
    duration: float
    persistence: float

    @classmethod
    def seen(cls, totals: dict[str, Any]) -> "Tumbles":
        rate, duration = (
            totals["run_ends"] / totals["run_frames"],
            totals["tumble_frames"] / totals["tumble_ends"],
        )
        return cls(rate, duration, totals["cosines"] / totals["turns"])


class Swimmers(NamedTuple):
    """All but their tumbles, and the camera that sees them. Times are in its frames."""

    camera: Camera
    step: float  # of a running cell
    spread: float  # of that, from cell to cell
    heading_decay: float  # the rate at which a run loses its heading
    crawl: float  # a tumbling cell's speed over a running one's
    points: int = FEWEST_POINTS  # to make up

    def with_enough_of(self, tumbles: Tumbles) -> "Swimmers":
        cycle = 1 / tumbles.rate + tumbles.duration
        return self._replace(
            points=int(np.clip(ENOUGH_TUMBLES * cycle, FEWEST_POINTS, MOST_POINTS))
        )


def model_of(swimmers: Swimmers, tumbles: Tumbles | None, speed: float) -> Model:
    """Of one cell."""
    dimensions, interval = swimmers.camera.dimensions, swimmers.camera.real.interval
    heading_decay = swimmers.heading_decay if swimmers.heading_decay >= LEAST**2 else 0.0
    run = {
        "name": "run",
        "speed": speed,
        "rotational_diffusivity": heading_decay / ((dimensions - 1) * interval),
    }
    states: list[dict[str, Any]] = [run]
    if tumbles:
        turn = turn_laws.with_persistence(turn_laws.DEFAULTS[dimensions][0], tumbles.persistence)
        run |= {"duration": {"law": "exponential", "rate": tumbles.rate / interval}, "turn": turn}
    if tumbles and tumbles.duration >= LEAST:
        pause = {"law": "exponential", "mean": tumbles.duration * interval}
        states.append(
            {"name": "tumble", "speed": speed * swimmers.crawl, "duration": pause, "turn": "none"}
        )
    return Model.model_validate({"dimensions": dimensions, "states": states})


def steps_of(swimmers: Swimmers, tumbles: Tumbles) -> Steps:
    """Always with the same random numbers, so that an adjustment settles."""
    tumbles = tumbles._replace(
        rate=max(tumbles.rate, LEAST**2), duration=max(tumbles.duration, LEAST)
    )
    bending, camera = (
        swimmers._replace(heading_decay=max(swimmers.heading_decay, LEAST**2)),
        swimmers.camera,
    )
    model = model_of(bending, tumbles, swimmers.step / camera.real.interval)
    tracks = film(model, camera, swimmers.points, 0, {"speed_spread": max(swimmers.spread, LEAST)})
    swims = motility.swimmers(tracks)  # as real ones are chosen
    return Steps.of(tracks.track, tracks.frame, tracks.position, swims if swims.any() else ~swims)

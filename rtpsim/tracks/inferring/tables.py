"""Labels as tables: of points, of cells, and of runs and tumbles."""

import numpy as np
import pandas
from scipy import special

from rtpsim.basics.arrays import Floats, Mask
from rtpsim.tracks.dataset import Tracks
from rtpsim.tracks.inferring.events import Events
from rtpsim.tracks.inferring.segments import Steps


def points_table(tracks: Tracks, swims: Mask, chances: Floats) -> pandas.DataFrame:
    time = tracks.movie_frame / tracks.stride[tracks.track] * tracks.interval
    columns = {"track": tracks.names[tracks.track], "frame": tracks.movie_frame, "time": time}
    columns |= dict(zip("xyz", tracks.position, strict=False))
    # As objects, all rows share three strings.
    states = np.array(["non_motile", "run", "tumble"], object)
    state = states[np.where(chances > 0.5, 2, swims[tracks.track])]
    return pandas.DataFrame(columns | {"state": state, "tumble_probability": chances}, copy=False)


def cells_table(
    tracks: Tracks, swims: Mask, sums: dict[str, Floats], unseen: float
) -> pandas.DataFrame:
    """`unseen` is the true rate of tumbles over the one that is seen.

    A count of them has Poisson's interval.
    """
    with np.errstate(all="ignore"):
        speed = np.where(sums["weight"] > 0, sums["step"] / tracks.interval, np.nan)
        per_count = unseen / np.where(
            sums["run_frames"] > 0, sums["run_frames"] * tracks.interval, np.nan
        )
    low, high = (
        special.gammaincinv(sums["run_ends"] + more, chance)
        for more, chance in ((0, 0.025), (1, 0.975))
    )
    columns = {
        "track": tracks.names,
        "swims": swims,
        "speed": speed,
        "speed_error": sums["step_error"] / tracks.interval + 0 * speed,
    }
    rates = {
        "tumble_rate": sums["run_ends"],
        "tumble_rate_low": np.nan_to_num(low),
        "tumble_rate_high": high,
    }
    return pandas.DataFrame(columns | {name: each * per_count for name, each in rates.items()})


def events_table(tracks: Tracks, steps: Steps, tumbling: Mask) -> pandas.DataFrame:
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

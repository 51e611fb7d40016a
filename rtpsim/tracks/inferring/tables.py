"""Labels as tables: of points, of cells, and of runs and tumbles."""

from collections.abc import Iterator

import numpy as np
import pandas
from scipy import special

from rtpsim.basics.arrays import Floats, Mask
from rtpsim.reporting import exports
from rtpsim.tracks.dataset import SAMPLE, Tracks
from rtpsim.tracks.inferring.events import Events
from rtpsim.tracks.inferring.segments import Steps


def points_table(tracks: Tracks, swims: Mask, chances: Floats) -> pandas.DataFrame:
    frame = tracks.movie_frame
    time = frame * (tracks.interval / tracks.stride)[tracks.track]
    columns = {"track": tracks.names[tracks.track], "frame": frame, "time": time}
    columns |= dict(zip("xyz", tracks.position, strict=False))
    # As objects, all rows share three strings.
    states = np.array(["non_motile", "run", "tumble"], object)
    state = states[np.where(chances > 0.5, np.int8(2), swims[tracks.track])]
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
    def of_chunk(rows: slice, chunk: Steps) -> pandas.DataFrame:
        events = Events.of(chunk, tumbling[rows])
        cell, frame = events.cell, tracks.frame[chunk.row[events.first]]
        columns = {
            "track": tracks.names[cell],
            "frame": tracks.first_frame[cell] + frame * tracks.stride[cell],
            "state": np.array(["run", "tumble"], object)[events.tumble.astype(int)],
            "duration": events.frames * tracks.interval,
            "start_seen": events.began,
            "end_seen": events.ended,
            "turn_angle": np.arccos(events.turn),
        }
        return pandas.DataFrame(columns)

    return pandas.concat([of_chunk(*each) for each in steps.chunks()], ignore_index=True)


def _as_texts(column: pandas.Series) -> list[str]:
    """Returns its cells as `exports.to_csv` writes them, but writes each distinct one once."""
    codes, distinct = pandas.factorize(column)
    if column.dtype.kind in "fib":
        texts = list(map(repr, distinct.tolist()))
    else:
        # A mark ends each row, since a name may hold a line break.
        marked = exports.to_csv(pandas.DataFrame({"text": distinct, "mark": "\1"}))
        texts = marked.removeprefix("text,mark\n").split(",\1\n")[:-1]
    return np.array([*texts, ""], object)[codes].tolist()


def csv_pieces(table: pandas.DataFrame) -> Iterator[bytes]:
    """Yields a long table as CSV, several times as fast as pandas does, and in little memory."""
    yield exports.to_csv(table.iloc[:0]).encode()
    for first in range(0, len(table), SAMPLE):
        columns = (_as_texts(each) for _, each in table.iloc[first : first + SAMPLE].items())
        yield "\n".join([*map(",".join, zip(*columns, strict=True)), ""]).encode()

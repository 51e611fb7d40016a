"""Which spots are one cell's: ids, marks for no track, ids that restart, and tracks that split."""

import itertools
import re
from typing import Literal

import numpy as np
import pandas
from scipy import optimize

from rtpsim.basics.arrays import Floats, Indices, Mask
from rtpsim.errors import InputError, warn
from rtpsim.tracks.reading import columns
from rtpsim.tracks.reading.columns import GROUP
from rtpsim.tracks.reading.positions import JUMP, steps_of
from rtpsim.tracks.reading.spots import ABSENT, Spots

Duplicates = Literal["refuse", "mean", "drop"]
MOST_BRANCHES = 16
_NO_TRACK = (*ABSENT, "ø", "∅", "?", "–", "—", "untracked", "unassigned", "no track", "notrack")
_WHOLE = re.compile(r"[-+]?\d+([.,]0*)?|[-+]?\d\.\d+e\+\d+")


def _labels(column: pandas.Series) -> tuple[Indices, list[str]]:
    """Numbers in the labels' own order, and -1 for no track. 7, '7' and '7.0' are one track; 1.1
    and 1.10 are two.
    """
    codes, cells = pandas.factorize(column)
    texts = [str(cell).strip() for cell in cells]
    numbered = sum(any(map(str.isdecimal, text)) for text in texts)

    def identity(text: str) -> tuple[float, str] | None:
        # one among numbers
        is_a_word = numbered >= max(len(texts) - 1, 3) and not any(map(str.isdecimal, text))
        if text.lower() in _NO_TRACK or (
            is_a_word and all(_WHOLE.fullmatch(each) or each == text for each in texts)
        ):
            return None
        if not _WHOLE.fullmatch(text):
            return np.inf, text
        number = int(float(text)) if "e" in text else int(re.split("[.,]", text)[0])
        return None if number == -1 else (number, "")

    identities = [identity(text) for text in texts]
    order = {key: number for number, key in enumerate(sorted({key for key in identities if key}))}
    # the code of an empty cell is -1
    numbers = np.array([*(order[key] if key else -1 for key in identities), -1])
    return numbers[codes], [text or str(number) for number, text in order]


def _filled_down(spots: Spots) -> pandas.Series:
    """Spreadsheets often name a track only in its first row."""
    ids, later = spots.table["track"], spots.table[spots.order].diff() > 0
    blank = ids.isna() | (ids == "")
    if (
        blank.mean() > 0.4
        and not blank.iloc[0]
        and later[blank].all()
        and not (ids == ids.shift())[~blank].any()
    ):
        spots.notes.append("a row without an id goes on with the track above it")
        return ids.mask(blank).ffill()
    return ids


def _sorted(spots: Spots) -> None:
    spots.table = spots.table.sort_values(["track", spots.order])


def _shares_a_frame(table: pandas.DataFrame, order: str) -> Mask:
    """For each pair of neighbouring rows."""
    return (np.diff(table["track"]) == 0) & (np.diff(table[order]) == 0)


def _divide(
    spots: Spots, names: list[str], parts: Floats | pandas.Series, prefix: bool
) -> list[str]:
    """Gives the rows of each track that differ in `parts` tracks of their own."""
    codes, labels = pandas.factorize(parts, sort=True, use_na_sentinel=False)
    pairs, numbers = np.unique(
        spots.table["track"].to_numpy() * len(labels) + codes, return_inverse=True
    )
    spots.table = spots.table.assign(track=numbers)
    _sorted(spots)
    tracks, kinds = np.divmod(pairs, len(labels))
    if prefix:
        return [f"{labels[kind]}/{names[track]}" for track, kind in zip(tracks, kinds, strict=True)]
    several = np.bincount(tracks) > 1
    return [
        names[track] + (f"/{labels[kind] + 1}" if several[track] else "")
        for track, kind in zip(tracks, kinds, strict=True)
    ]


def _restarts(spots: Spots, key: str) -> bool:
    """Whether ids begin anew where this column changes: tracks then have two points in a frame, or
    leap.
    """
    table = spots.table
    codes = pandas.factorize(table[key])[0]
    within, lengths = steps_of(table)
    changes, shared = within & (np.diff(codes) != 0), _shares_a_frame(table, spots.order)
    pieces = len(np.unique(table["track"].to_numpy() * (codes.max() + 2) + codes))
    # such as a column that names each spot or image
    if not changes.any() or pieces > len(table) / 2:
        return False
    if (changes & shared).any():
        return True
    plain = lengths[within & ~changes]
    return (
        bool(np.median(lengths[changes]) > JUMP * np.quantile(plain, 0.75)) if plain.size else False
    )


def _branch_numbers(frames: Floats, places: Floats, typical: float) -> Indices:
    """Follows one track's branches by nearness.

    All that take part in a split or a merge end or begin there.
    """
    numbers, last = np.full(len(frames), -1), np.zeros(0, int)
    for rows in np.split(np.arange(len(frames)), np.flatnonzero(np.diff(frames)) + 1):
        distance = np.linalg.norm(places[last, None] - places[rows], axis=-1)
        before, after = optimize.linear_sum_assignment(distance)
        kept = (distance[before, after] <= 4 * JUMP * typical) | (distance.size == 1)
        for matched, spare in (
            (before, np.delete(distance, after, 1)),
            (after, np.delete(distance, before, 0).T),
        ):
            near = spare[:, spare.min(axis=0, initial=np.inf) <= 2 * JUMP * typical]
            kept &= ~np.isin(matched, near.argmin(axis=0) if near.size else [])
        numbers[rows[after[kept]]] = numbers[last[before[kept]]]
        new = rows[numbers[rows] < 0]
        numbers[new], last = numbers.max() + 1 + np.arange(len(new)), rows
    return numbers


def _cut_at_splits(spots: Spots, names: list[str], split: Mask) -> list[str]:
    table = spots.table
    tracks, frames, places = (
        table["track"].to_numpy(),
        table[spots.order].to_numpy(),
        table[["x", "y"]].to_numpy(),
    )
    bounds, branch = np.searchsorted(tracks, np.arange(len(names) + 1)), np.zeros(len(table), int)
    nearest = []
    for rows in (slice(bounds[track], bounds[track + 1]) for track in split[:20]):
        groups = np.split(places[rows], np.flatnonzero(np.diff(frames[rows])) + 1)
        nearest += [
            np.linalg.norm(a[:, None] - b, axis=-1).min() for a, b in itertools.pairwise(groups)
        ]
    for rows in (slice(bounds[track], bounds[track + 1]) for track in split):
        branch[rows] = _branch_numbers(
            frames[rows], places[rows], np.quantile(nearest, 0.75) or max(nearest)
        )
    warn(
        f"{spots.name}: {len(split):,} tracks, such as {names[split[0]]}, have several points in "
        "a frame, as when cells divide or movies share ids; they are cut into branches. If a "
        "column tells movies apart, name it too, as in --columns track=well+id"
    )
    return _divide(spots, names, branch, prefix=False)


def _one_point_in_a_frame(spots: Spots, names: list[str], policy: Duplicates) -> list[str]:
    keys = ["track", spots.order]
    twice = spots.table.duplicated(keys, keep=False)
    crowded = spots.table[twice].groupby(keys).size()
    track, when = crowded.index[0]
    is_timeless = (spots.table.groupby("track")[spots.order].nunique() == 1).all()
    if is_timeless and "z" in spots.table and not spots.table.duplicated(["track", "z"]).any():
        raise InputError(
            f"{spots.name}: time stands still along every track while '{spots.headings['z']}' "
            "counts up, so z and time were swapped in the movie; give --columns "
            f"frame={spots.headings['z']},time=none,z=none"
        )
    if "track" not in spots.headings or (crowded.max() > MOST_BRANCHES and policy == "refuse"):
        raise InputError(
            f"{spots.name} has no column for track that gives each cell one point in a "
            f"frame; name it as in {columns.EXAMPLE}"
        )
    branching = crowded.groupby("track").size().max() >= 3
    if policy == "refuse" and branching:
        return _cut_at_splits(spots, names, crowded.index.unique("track").to_numpy())
    if policy == "refuse":
        raise InputError(
            f"{spots.name}: track {names[int(track)]} has two points in one frame, at {keys[1]} "
            f"{when:g} ({twice.sum()} such rows); --duplicates drop leaves them out"
        )
    if policy == "mean" and branching:
        warn(
            f"{spots.name}: track {names[int(track)]} may be several cells, whose mean is no "
            "cell's path; leave out --duplicates"
        )
    if policy == "mean":
        measured = [
            role for role in ("time", "x", "y", "z") if role in spots.table and role not in keys
        ]
        spots.table = spots.table.assign(**spots.table.groupby(keys)[measured].transform("mean"))
        twice = spots.table.duplicated(keys)
    spots.keep(~twice.to_numpy(), "sharing a frame")
    return names


def identify(spots: Spots, policy: Duplicates) -> list[str]:
    """Numbers the tracks and the movies, sorts the rows by track and time, and returns the tracks'
    names.
    """
    if "tracked by" in spots.table and spots.table["track"].is_unique:
        spots.table = spots.table.assign(track=spots.table["tracked by"])
        spots.headings["track"] = spots.headings["tracked by"]
    numbers, names = _labels(_filled_down(spots))
    spots.table = spots.table.assign(track=numbers, movie=0)
    spots.keep(numbers >= 0, "on no track")
    if not len(spots.table):
        raise InputError(
            f"{spots.name}: no spot is on a track, by '{spots.headings['track']}'; link the spots "
            "first"
        )
    _sorted(spots)
    if _shares_a_frame(spots.table, spots.order).any():
        axes = [axis for axis in "xyz" if axis in spots.table]
        spots.keep(~spots.table.duplicated(["track", spots.order, *axes]).to_numpy(), "repeated")
    for key in [key for key in spots.table if key.startswith((GROUP, "track "))]:
        # MTrackJ's ids restart there
        is_cluster = spots.headings.get(key) == "CID" and spots.table[key].nunique() > 1
        if key.startswith("track ") or is_cluster or _restarts(spots, key):
            movies = spots.table.groupby(["movie", key], dropna=False, observed=True).ngroup()
            spots.table = spots.table.assign(movie=movies)
            names = _divide(spots, names, spots.table[key].astype(str), prefix=True)
            column = repr(spots.headings[key]) if key in spots.headings else key.removeprefix(GROUP)
            spots.notes.append(f"ids begin anew with each {column}")
    crowded = np.unique(
        spots.table["track"].to_numpy()[1:][_shares_a_frame(spots.table, spots.order)]
    )
    if (
        len(names) > 2
        and len(crowded) == 1
        and (names[crowded[0]] == "0" or names[crowded[0]].startswith("-"))
    ):
        within, lengths = steps_of(spots.table)
        own = spots.table["track"].to_numpy() == crowded[0]
        if np.quantile(lengths[within & own[1:]], 0.1) > JUMP * np.quantile(
            lengths[within & ~own[1:]], 0.75
        ):
            spots.keep(~own, f"with the id {names[crowded[0]]}, which marks spots on no track")
            return names
    return _one_point_in_a_frame(spots, names, policy) if len(crowded) else names

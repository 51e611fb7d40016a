"""Numbers, tables and lists of definitions, as plain text."""

import math
from collections.abc import Iterator, Sequence

from rtpsim.text import wrapped

MOST_PRECISE = 1e-9  # the least relative error that is shown


def with_error(value: float, error: float) -> str:
    """The error to two digits, and the value to the same place.

    An error that is lost in rounding is left out.
    """
    if not math.isfinite(value):
        return "-"
    if not error > MOST_PRECISE * abs(value) or math.isinf(error):
        return f"{value:.6g}"
    size, place = math.floor(math.log10(max(abs(value), error))), math.floor(math.log10(error)) - 1
    if -4 < size < 9 and place <= 0:
        return f"{value:.{-place:.0f}f} ± {error:.{-place:.0f}f}"
    return (
        f"({value / 10**size:.{size - place:.0f}f} ± "
        f"{error / 10**size:.{size - place:.0f}f})e{size}"
    )


def table(rows: Sequence[Sequence[str]], left: int = 0) -> Iterator[str]:
    """The first `left` columns are aligned to the left."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (
            cell.ljust(widths[i]) if i < left else cell.rjust(widths[i])
            for i, cell in enumerate(row)
        )
        yield "  ".join(cells).rstrip()


def definitions(rows: Sequence[tuple[str, str]]) -> Iterator[str]:
    indent = max((len(title) for title, _ in rows), default=0) + 2
    yield from (wrapped(title.ljust(indent) + text, indent) for title, text in rows)

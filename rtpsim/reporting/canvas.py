"""What all figures share: panels, colours, ticks, keys and saving.

Sizes follow the user's matplotlib style.
"""

import dataclasses
import io
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib import ticker, transforms
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.typing import ColorType
from numpy.typing import ArrayLike

from rtpsim.basics.names import is_named
from rtpsim.errors import InputError
from rtpsim.results.output import write_atomically

FORMATS = ("png", "pdf", "svg")
# Mostly Okabe and Ito's, which stay apart for the colour-blind.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#333333", "#8C6D31")
MARKERS, DASHES = "os^Dv<>p", ("-", "--", "-.", ":")
MOST_LEGEND_ENTRIES = 12
PANEL = "panel"  # the label of its axes, as against those of a strip of residuals or a colour bar
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
Entry = tuple[Artist, str]  # of a legend
Size = tuple[float, float] | None  # in inches; None leaves it to the number of panels


class Units(NamedTuple):
    """Empty where unknown."""

    length: str = ""
    time: str = ""

    @classmethod
    def known(cls, *units: str) -> "Units":
        """From those of tracks."""
        return cls(*(unit if is_named(unit) else "" for unit in units))

    def label(self, text: str, powers: tuple[int, int]) -> str:
        used = [(unit, power) for unit, power in zip(self, powers, strict=True) if power]
        if not used or not all(unit for unit, _ in used):
            return text
        named = " ".join(
            unit if power == 1 else unit + str(power).translate(_SUPERSCRIPTS)
            for unit, power in used
        )
        return f"{text} ({named.replace('$', '')})"


@dataclasses.dataclass(frozen=True)
class Range:
    """What the user chose for an axis. None leaves the choice to the panel."""

    scale: str | None = None
    limits: tuple[float | None, float | None] | None = None

    def __post_init__(self) -> None:
        if self.scale not in (None, "linear", "log"):
            raise InputError(f"an axis is linear or log, not '{self.scale}'")
        given = [each for each in self.limits or () if each is not None]
        if self.limits and (
            len(self.limits) != 2 or not np.isfinite(given).all() or np.any(np.diff(given) <= 0)
        ):
            raise InputError(f"limits are a low number and a higher one, not {self.limits}")
        if self.scale == "log" and min(given, default=1) <= 0:
            raise InputError(f"the limits of a log axis must be positive, not {self.limits}")

    def apply(self, axes: Axes, name: str) -> None:
        reaches_zero = any(each is not None and each <= 0 for each in self.limits or ())
        present = getattr(axes, f"get_{name}scale")()
        scale = self.scale or ("linear" if reaches_zero else present)
        if scale == "log" and not np.isfinite(getattr(axes.dataLim, f"minpos{name}")):
            return  # it has nothing positive to show
        if scale != present:
            getattr(axes, f"set_{name}scale")(
                scale, **({"nonpositive": "mask"} if scale == "log" else {})
            )
            axes.autoscale(axis=name)  # type: ignore[arg-type]
        if self.limits:
            getattr(axes, f"set_{name}lim")(*self.limits)


def set_ranges(figure: Figure, x: Range, y: Range) -> None:
    for axes in figure.axes:
        if axes.get_label() == PANEL and axes.axison:
            x.apply(axes, "x")
            y.apply(axes, "y")


def set_labels(figure: Figure, x: str | None, y: str | None, title: str | None) -> None:
    """Puts the user's words in place of our own. They may hold matplotlib's mathematics."""
    panels = [axes for axes in figure.axes if axes.get_label() == PANEL and axes.axison]
    for axes in panels:
        # A strip of residuals below a panel has the label of their common axis.
        lowest = next(
            (each for each in axes.get_shared_x_axes().get_siblings(axes) if each is not axes), axes
        )
        if x is not None:
            lowest.set_xlabel(x, parse_math=True)
        if y is not None:
            axes.set_ylabel(y, parse_math=True)
    if title is not None:
        figure.suptitle(title, fontsize="medium", parse_math=True)
    for text in filter(None, (x, y, title)):
        try:
            Text(text=text, figure=figure).get_window_extent()
        except ValueError:
            raise InputError(f"the mathematics in the label '{text}' cannot be read") from None


def ink() -> ColorType:
    return matplotlib.rcParams["text.color"]


class ColourScale(NamedTuple):
    """A colour for each value of a swept key, and the bar that explains them."""

    label: str
    values: Sequence[float]

    @property
    def _mappable(self) -> ScalarMappable:
        low, high = min(self.values), max(self.values)
        scale = LogNorm(low, high) if 0 < 10 * low <= high else Normalize(low, high)
        return ScalarMappable(scale, ListedColormap(_ramp(256)))

    @property
    def colours(self) -> list[ColorType]:
        return [tuple(each) for each in self._mappable.to_rgba(np.array(self.values))]

    def draw_bar(self, figure: Figure, beside: Sequence[Axes]) -> None:
        figure.colorbar(self._mappable, ax=list(beside)).set_label(self.label, parse_math=False)


def _ramp(count: int) -> list[ColorType]:
    """Stops short of a yellow that would be lost on white."""
    return list(matplotlib.colormaps["viridis"](np.linspace(0, 0.9, count)))


def colours(count: int) -> Sequence[Any]:
    own = matplotlib.rcParams["axes.prop_cycle"]
    palette = (
        COLOURS
        if own == matplotlib.rcParamsDefault["axes.prop_cycle"]
        else own.by_key().get("color", COLOURS)
    )
    return palette if count <= len(palette) else _ramp(count)


def line_width() -> float:
    return 0.8 * matplotlib.rcParams["lines.linewidth"]


def draw_points(
    axes: Axes,
    x: ArrayLike,
    value: ArrayLike,
    error: ArrayLike | None,
    colour: ColorType,
    marker: str = "o",
    hollow: bool = False,
) -> None:
    size, thin = 0.5 * matplotlib.rcParams["lines.markersize"], line_width() / 2
    face = "none" if hollow else colour
    axes.errorbar(
        x, value, error, fmt=marker, color=colour, ms=size, mfc=face, mew=thin, elinewidth=thin
    )


def handle(colour: ColorType, marker: str = "", dashes: Any = "", hollow: bool = False) -> Line2D:
    size, face = 0.6 * matplotlib.rcParams["lines.markersize"], "none" if hollow else colour
    return Line2D(
        [],
        [],
        color=colour,
        marker=marker,
        ms=size,
        mfc=face,
        linestyle=dashes,
        linewidth=line_width(),
    )


def evenly_chosen(count: int, most: int) -> list[int]:
    """Up to `most` indices below `count`, with the first and the last."""
    return np.unique(np.linspace(0, count - 1, most).round().astype(int)).tolist()


def legend(holder: Axes | Figure, entries: Sequence[Entry]) -> None:
    """Above a panel or below the figure, where it covers nothing.

    Labels hold names from configs, which must not be read as mathematics or hidden for a leading
    underscore.
    """
    chosen = [entries[i] for i in evenly_chosen(len(entries), MOST_LEGEND_ENTRIES)]
    options: dict[str, Any] = {
        "frameon": False,
        "fontsize": "small",
        "handlelength": 1.8,
        "columnspacing": 1,
    }
    if isinstance(holder, Figure):
        inches, options["loc"] = holder.get_figwidth(), "outside lower center"
    else:
        axes: Any = holder
        panels_across = axes.get_subplotspec().get_topmost_subplotspec().get_gridspec().ncols
        inches = 0.85 * axes.figure.get_figwidth() / panels_across  # the rest goes to its labels
        options |= {
            "loc": "lower center",
            "bbox_to_anchor": (0.5, 1),
            "borderaxespad": 0,
            "handletextpad": 0.4,
        }
    entry_inches = (
        (max(len(label) for _, label in chosen) + 6) * matplotlib.rcParams["font.size"] / 150
    )
    rows = math.ceil(len(chosen) / max(int(inches / entry_inches), 1))
    columns = math.ceil(len(chosen) / rows)
    box = holder.legend([each for each, _ in chosen], ["-"] * len(chosen), ncols=columns, **options)
    for text, (_, label) in zip(box.get_texts(), chosen, strict=True):
        text.set(text=label, parse_math=False)


def tidy_ticks(figure: Figure) -> None:
    """Each axis gets a few labels of one style: powers of ten, or else plain numbers."""
    for axes in figure.axes:
        for axis, limits in ((axes.xaxis, axes.get_xlim()), (axes.yaxis, axes.get_ylim())):
            if (
                axis.get_scale() == "linear"
                and type(axis.get_major_locator()) is ticker.AutoLocator
            ):
                axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
                if isinstance(formatter := axis.get_major_formatter(), ticker.ScalarFormatter):
                    formatter.set_powerlimits((-3, 4))
                    formatter.set_useMathText(True)
            if axis.get_scale() != "log" or min(limits) <= 0:
                continue
            axis.set_minor_formatter(ticker.NullFormatter())
            if (decades := abs(math.log10(limits[1] / limits[0]))) >= 2.2:
                axis.set_major_locator(ticker.LogLocator(numticks=7))
                continue
            steps = (1, 3) if decades > 1.6 else (1, 2, 5)
            axis.set_major_locator(
                ticker.LogLocator(subs=steps) if decades > 0.8 else ticker.MaxNLocator(4)
            )
            axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        _lift_legend_over_multiplier(figure, axes)


def _lift_legend_over_multiplier(figure: Figure, axes: Axes) -> None:
    """A factor that all labels of the y axis share is written above the panel too."""
    formatter = axes.yaxis.get_major_formatter()
    formatter.format_ticks(list(axes.get_yticks()))
    if formatter.get_offset() and (box := axes.get_legend()):
        height = 1.3 * matplotlib.rcParams["font.size"]
        lifted = transforms.offset_copy(axes.transAxes, figure, y=height, units="points")
        box.set_bbox_to_anchor((0.5, 1), lifted)


def panel(figure: Figure, cell: SubplotSpec, residuals: bool) -> tuple[Axes, Axes | None]:
    if not residuals:
        return figure.add_subplot(cell, label=PANEL), None
    rows = cell.subgridspec(2, 1, height_ratios=(4, 1), hspace=0)
    axes = figure.add_subplot(rows[0], label=PANEL)
    strip = figure.add_subplot(rows[1], sharex=axes)
    axes.tick_params(labelbottom=False, which="both")
    strip.axhspan(-2, 2, color="0.5", alpha=0.15, linewidth=0)
    strip.set_ylabel("residual\n/ error", fontsize="small")
    strip.yaxis.set_label_position("right")  # where a long label of the panel cannot run into it
    strip.yaxis.set_major_locator(ticker.MaxNLocator(3, symmetric=True, integer=True))
    strip.update_datalim([(1, -3), (1, 3)], updatex=False)
    return axes, strip


def grid(panels: int, size: Size = None) -> tuple[Figure, list[SubplotSpec]]:
    columns = 2 if panels == 4 else min(panels, 3)
    rows = math.ceil(panels / columns)
    if (
        size is None
        and matplotlib.rcParams["figure.figsize"] != matplotlib.rcParamsDefault["figure.figsize"]
    ):
        size = tuple(np.multiply(matplotlib.rcParams["figure.figsize"], (columns, rows)))
    figure = Figure(figsize=size or (4.2 * columns, 3.6 * rows + 0.3), layout="constrained")
    cells = figure.add_gridspec(rows, columns)
    return figure, [cells[index] for index in range(panels)]


def check_format(path: Path) -> str:
    if (suffix := path.suffix.lower().lstrip(".")) not in FORMATS:
        raise InputError(
            f"cannot tell a figure's format from '{path.name}'; end the name in .png, .pdf or .svg"
        )
    return suffix


def save(figure: Figure, path: Path, dpi: float = 200) -> None:
    buffer, own = io.BytesIO(), matplotlib.rcParams["savefig.dpi"]
    with matplotlib.rc_context({"pdf.fonttype": 42}):  # journals refuse Type 3 fonts
        figure.savefig(buffer, format=check_format(path), dpi=dpi if own == "figure" else own)
    write_atomically(path, buffer.getvalue())

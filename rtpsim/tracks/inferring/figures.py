"""The figures of a fit and of labelled tumbles."""

from collections.abc import Sequence

import numpy as np
import pandas
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rtpsim.basics.arrays import Floats
from rtpsim.model import Model
from rtpsim.reporting import canvas, maps
from rtpsim.reporting.canvas import Units
from rtpsim.reporting.plots import draw_series
from rtpsim.reporting.series import Series
from rtpsim.tracks.inferring import expected as theory
from rtpsim.tracks.inferring.checking import Check
from rtpsim.tracks.inferring.events import survival
from rtpsim.tracks.inferring.fitting import Trial
from rtpsim.tracks.inferring.statistics import ORDERS, Statistics
from rtpsim.tracks.inferring.taxis import HEADINGS, MeasuredTaxis

SHOWN_TRACKS = 15


def _series(
    x: Floats, value: Floats, error: Floats, fitted: Floats, fine_x: Floats, fine: Floats
) -> Series:
    return Series(
        "", 0, x, value, error, fine, (value - fitted) / error, np.ones(len(x), bool), fine_x, False
    )


def _draw_check(msd: Axes, correlation: Axes, check: Check, units: Units) -> None:
    measured, colour = check.measured, canvas.colours(1)[0]
    for axes, lags, seen, expected in (
        (msd, measured.times, measured.msd, check.msd),
        (correlation, measured.lags, measured.correlation, check.correlation),
    ):
        axes.plot(lags, seen, "o", color=colour, markersize=3)
        axes.plot(lags, expected, color="0.3", linewidth=canvas.line_width())
        axes.set_xlabel(units.label("lag", (0, 1)))
        canvas.legend(
            axes,
            [
                (canvas.handle(colour, "o"), "all pairs"),
                (canvas.handle("0.3", dashes="-"), "config"),
            ],
        )
    msd.set(xscale="log", yscale="log", ylabel=units.label("MSD", (2, 0)))
    correlation.set_ylabel(units.label("velocity autocorrelation", (2, -2)))


def _draw_traces(
    axes: Axes, table: pandas.DataFrame, frames: int, names: np.ndarray, units: Units, steps: int
) -> None:
    """Draws the cells' speeds in their first `steps` of so many `frames`, and shades tumbles."""
    start, palette = 0.0, canvas.colours(2)
    for name in names:
        rows = table[table["track"] == name].iloc[: steps * frames]
        time, places = (
            rows["time"].to_numpy() - rows["time"].min() + start,
            rows.filter(["x", "y", "z"]).to_numpy(),
        )
        speeds = np.linalg.norm(places[frames:] - places[:-frames], axis=1) / (
            time[frames:] - time[:-frames]
        )
        axes.plot(
            (time[frames:] + time[:-frames]) / 2,
            speeds,
            color=palette[0],
            linewidth=canvas.line_width() / 2,
        )
        shade = {
            "color": palette[1],
            "alpha": 0.3,
            "linewidth": 0,
            "transform": axes.get_xaxis_transform(),
        }
        axes.fill_between(time, 0, np.where(rows["state"] == "tumble", 1, 0), step="mid", **shade)
        axes.axvline(start := time[-1], color="0.3", linewidth=canvas.line_width())
    axes.set(xlabel=units.label(f"time, in {len(names)} cells; tumbles are shaded", (0, 1)))
    axes.set(ylabel=units.label("speed", (1, -1)), ylim=(0, None), xlim=(0, start or None))


def _colour_key(axes: Axes, labels: Sequence[str], marker: str = "o", dashes: str = "") -> None:
    handles = [canvas.handle(colour, marker, dashes) for colour in canvas.colours(len(labels))]
    canvas.legend(axes, list(zip(handles, labels, strict=False)))


class _FitPanels:
    """One statistic in each, with the model as the camera would see it."""

    def __init__(
        self, model: Model, values: dict[str, float], data: Statistics, units: Units
    ) -> None:
        self.model, self.values, self.data, self.units = model, values, data, units
        self.errors = data.split(np.sqrt(np.diagonal(data.summaries.covariance)))
        self.fitted = data.split(theory.expected(model, values, data))

    def msd(self, axes: Axes, strip: Axes) -> None:
        data = self.data
        times = np.geomspace(data.times[0], data.times[-1], 50)
        smooth = theory.expected_msd(self.model, self.values, times, data.dimensions)
        series = _series(
            data.times, data.msd, data.msd * self.errors[0], np.exp(self.fitted[0]), times, smooth
        )
        draw_series(axes, strip, series, canvas.colours(1)[0])
        axes.set(xscale="log", yscale="log", ylabel=self.units.label("MSD", (2, 0)))
        strip.set_xlabel(self.units.label("lag", (0, 1)))

    def scattering(self, axes: Axes, strip: Axes) -> None:
        data = self.data
        dense = data.wavenumbers[:, -1:] * np.geomspace(0.07, 1, 60)
        lines = theory.expected_scattering(self.model, self.values, data, dense)
        by_lag = zip(
            data.wavenumbers,
            data.scattering,
            self.errors[1],
            self.fitted[1],
            dense,
            lines,
            strict=True,
        )
        for colour, row in zip(canvas.colours(len(data.times)), by_lag, strict=False):
            draw_series(axes, strip, _series(*row), colour)
        axes.set(xscale="log", ylabel=r"$\langle\cos qx\rangle$")
        strip.set_xlabel(self.units.label("wavenumber $q$", (-1, 0)))
        _colour_key(axes, [f"lag {time:.3g} {self.units.time}".strip() for time in data.times])

    def memory(self, axes: Axes, strip: Axes) -> None:
        first, lags = self.data.memory_times[0], self.data.memory_times[1:]
        times = np.linspace(first, lags[-1], 50)
        lines = theory.expected_memory(self.model, np.append(first, times))
        by_order = zip(self.data.memory.T, self.errors[2].T, self.fitted[2].T, lines.T, strict=True)
        for colour, (value, error, fitted, line) in zip(
            canvas.colours(len(ORDERS)), by_order, strict=False
        ):
            draw_series(axes, strip, _series(lags, value, error, fitted, times, line), colour)
        axes.set_ylabel(rf"$M_\mu$ / its value at {first:.3g} {self.units.time}")
        strip.set_xlabel(self.units.label("lag", (0, 1)))
        _colour_key(axes, [f"μ = {order}" for order in ORDERS])


def fit_figure(trial: Trial, data: Statistics, check: Check, units: Units) -> Figure:
    """The statistics that were fitted, and the check of the config."""
    fit = trial.fit
    panels = _FitPanels(fit.model, trial.values, data, units)
    drawers = [panels.msd, panels.scattering]
    if np.isfinite(data.memory).any():
        drawers.append(panels.memory)
    figure, cells = canvas.grid(len(drawers) + 2)
    for draw, cell in zip(drawers, cells, strict=False):
        axes, strip = canvas.panel(figure, cell, residuals=True)
        assert strip is not None
        draw(axes, strip)
    _draw_check(figure.add_subplot(cells[-2]), figure.add_subplot(cells[-1]), check, units)
    canvas.legend(
        figure,
        [
            (canvas.handle("0.3", "o"), "measured"),
            (canvas.handle("0.3", dashes="-"), "fitted model"),
        ],
    )
    figure.suptitle(
        f"{fit.name}: MSD within {fit.msd_miss:.1%}", fontsize="medium", parse_math=False
    )
    canvas.tidy_ticks(figure)
    return figure


def film_figure(filmed: Trial, check: Check, units: Units) -> Figure:
    """The residuals of the summaries that were fitted, and two curves that were not."""
    figure, cells = canvas.grid(4)
    _draw_check(figure.add_subplot(cells[0]), figure.add_subplot(cells[1]), check, units)
    axes = figure.add_subplot(cells[0].get_gridspec()[-1, :])
    kinds = filmed.kinds
    names = list(dict.fromkeys(kinds))
    places = [
        names.index(kind) + 0.7 * ((kinds[:number].count(kind) + 0.5) / kinds.count(kind) - 0.5)
        for number, kind in enumerate(kinds)
    ]
    axes.axhspan(-2, 2, color="0.9", linewidth=0)
    axes.plot(
        places,
        filmed.solution.residuals / filmed.solution.errors,
        "o",
        color=canvas.colours(1)[0],
        markersize=3,
    )
    canvas.tidy_ticks(figure)
    axes.set_xticks(range(len(names)), names, rotation=25, ha="right")
    axes.set_ylabel("real less fitted, over the error")
    figure.suptitle(
        f"{filmed.fit.name}: p = {filmed.fit.p_value:.1g}", fontsize="medium", parse_math=False
    )
    return figure


def _draw_taxis(axes: Axes, taxis: MeasuredTaxis, name: str, label: str) -> None:
    value, low, high, _ = np.transpose(
        [taxis.estimates[f"{heading}_{name}"] for heading in HEADINGS]
    )
    axes.errorbar(
        range(len(HEADINGS)),
        value,
        np.abs([low, high] - value),
        fmt="o-",
        color=canvas.colours(1)[0],
    )
    axes.set(xlabel="heading, to the drift", ylabel=label, ylim=(0, 1.1 * high.max() or None))
    axes.set_xticks(range(len(HEADINGS)), HEADINGS)


def tumbles_figure(
    table: pandas.DataFrame,
    events: pandas.DataFrame,
    cells: pandas.DataFrame,
    frames: int,
    check: Check,
    units: Units,
    taxis: MeasuredTaxis | None,
) -> Figure:
    """The longest tracks, coloured by their labels; their durations, speeds and turns; and the
    check of the config.
    """
    steers = taxis is not None and "along_speed" in taxis.estimates
    figure, places = canvas.grid(9)
    paths, durations, speeds, turns, msd, correlation = (
        figure.add_subplot(place) for place in places[:6]
    )
    traces = figure.add_subplot(places[6] if steers else places[0].get_gridspec()[-1, :])
    _draw_check(msd, correlation, check, units)
    sizes = table["track"].value_counts()
    swimmers = sizes[sizes.index.isin(cells["track"][cells["swims"]])]
    longest = (swimmers if len(swimmers) else sizes).index
    shown = table[table["track"].isin(longest[:SHOWN_TRACKS])]
    _draw_traces(traces, shown, frames, longest[:3], units, steps=100)
    points, within = (
        shown[["x", "y"]].to_numpy(),
        shown["track"].to_numpy()[1:] == shown["track"].to_numpy()[:-1],
    )
    labels = (shown["state"] == "tumble").to_numpy()[1:][within].astype(int)
    names = ["run", "tumble"] if len(swimmers) else ["non-motile"]
    maps.draw_labelled_paths(
        paths, np.stack([points[:-1], points[1:]], axis=1)[within], labels, names
    )
    paths.set(xlabel=units.label("$x$", (1, 0)), ylabel=units.label("$y$", (1, 0)))
    paths.set_aspect("equal", adjustable="datalim")
    palette = canvas.colours(2)
    for state, colour in zip(("run", "tumble"), palette, strict=False):
        if len(seen := events[(events["state"] == state) & events["start_seen"]]):
            lengths, shares = survival(seen["duration"].to_numpy(), seen["end_seen"].to_numpy())
            stairs = np.append(0, lengths), np.append(1, shares)
            durations.step(*stairs, where="post", color=colour, linewidth=canvas.line_width())
            durations.set_yscale("log", nonpositive="mask")
    durations.set(xlabel=units.label("duration, as seen", (0, 1)), ylabel="share that lasts longer")
    _colour_key(durations, ("runs", "tumbles"), marker="", dashes="-")
    speeds.hist(cells["speed"].dropna(), "auto", color=palette[0])
    speeds.set(xlabel=units.label("speed while running", (1, -1)), ylabel="cells")
    turns.hist(np.degrees(events["turn_angle"].dropna()), range(0, 181, 10), color=palette[1])
    turns.set(
        xlabel="turn from one run to the next (degrees)",
        ylabel="tumbles",
        xticks=np.arange(0, 181, 45),
    )
    canvas.tidy_ticks(figure)
    if taxis and steers:
        _draw_taxis(
            figure.add_subplot(places[7]), taxis, "tumble_rate", units.label("tumble rate", (0, -1))
        )
        _draw_taxis(figure.add_subplot(places[8]), taxis, "speed", units.label("speed", (1, -1)))
    return figure

"""Redraws every data figure of Y. Jung, "Hyperdiffusion of Poissonian run-and-tumble particles in
two dimensions".

python scripts/paper_figures.py [FOLDER]

Points are simulated (hollow where unresolved) and lines are exact. The configs are in
configs/paper/.
"""

import functools
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import rtpsim
from rtpsim.reporting import canvas

CONFIGS = Path(__file__).resolve().parents[1] / "configs"
COLOURS = ("#009E73", "#D55E00", "#0072B2", "#CC79A7", "#56B4E9", "#E69F00", "#333333")
TURNS = (
    "cardioid, α₁ = −0.5",
    "uniform",
    "cardioid, α₁ = 0.5",
    "Cauchy, α₁ = 0.9",
    "Cauchy, α₁ = 0.5",
)
STARTS = ("active", "passive", "stationary")
MSD, BETA = r"$\langle r^2\rangle$", r"$\beta$"
KEY = [
    (canvas.handle("k", "o"), "simulated"),
    (canvas.handle("k", "o", hollow=True), "too few to resolve"),
    (canvas.handle("k", dashes="-"), "exact theory"),
]
Labelled = Iterable[tuple[str, rtpsim.Result]]


@functools.cache
def run(name: str) -> tuple[rtpsim.Result, ...]:
    result = rtpsim.simulate(CONFIGS / "paper" / f"{name}.yaml", theory_time=np.inf)
    print(f"{name}: {result.verdict}", flush=True)
    if not result.verdict.agrees:
        sys.exit(3)
    return result.parts


def starting(start: str, name: str) -> list[rtpsim.Result]:
    return [part for part in run(name) if part.parameters["start"] == start]


def panels(rows: int, columns: int, **options: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(3.9 * columns, 3.4 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def draw(
    axes: Axes, x: Any, curve: rtpsim.Curve, index: Any, label: str, factor: float = 1.0
) -> None:
    colour = COLOURS[len(axes.containers) // 2 % len(COLOURS)]
    value, error, resolved = (
        factor * curve.value[index],
        factor * curve.error[index],
        curve.resolved[index],
    )
    axes.plot(x, factor * curve.theory[index], color=colour, linewidth=1, label=label)
    for rows, face in ((resolved, colour), (~resolved, "white")):
        axes.errorbar(
            x[rows],
            value[rows],
            error[rows],
            fmt="o",
            color=colour,
            mfc=face,
            ms=2,
            mew=0.5,
            elinewidth=0.4,
        )


def finish(axes: Axes, title: str, x: str, y: str, log: str = "", **limits: Any) -> None:
    if "x" in log:
        axes.set_xscale("log")
    if "y" in log:
        axes.set_yscale("log", nonpositive="mask")
    axes.set(xlabel=x, ylabel=y, **limits)
    if any(axes.get_legend_handles_labels()[1]):
        above: dict[str, Any] = {
            "loc": "lower center",
            "bbox_to_anchor": (0.5, 1),
            "borderaxespad": 0,
        }
        axes.legend(
            title=title,
            title_fontsize=9,
            fontsize=7,
            frameon=False,
            ncols=2,
            labelspacing=0.3,
            **above,
        )
    else:
        axes.set_title(title, fontsize=9)


def against_time(axes: Axes, title: str, name: str, results: Labelled, **limits: Any) -> None:
    for label, result in results:
        draw(axes, result[name].time, result[name], slice(None), label)
    y = {"msd": MSD, "r4": r"$\langle r^4\rangle$", "exponent": BETA, "non_gaussianity": "NG"}[name]
    finish(axes, title, "t", y, "xy" if name in ("msd", "r4") else "x", **limits)


def density(axes: Axes, result: rtpsim.Result, row: int, label: str, unit: float = 1.0) -> None:
    curve = result["x_histogram"]
    draw(axes, (curve.edges[row, 1:] + curve.edges[row, :-1]) / (2 * unit), curve, row, label, unit)


def one_state_density() -> Figure:
    figure, axes = panels(2, 3)
    for label, result in zip(TURNS, run("one_state_density"), strict=False):
        for row in range(4):
            density(axes.flat[row], result, row, label)
        persistence_time = 100 / (1 - result.parameters["states.active.turn.kappa"])
        density(axes[1, 1], result, 4, label, np.sqrt(persistence_time))
    for each, time in zip(axes.flat, (1, 100, 200, 1000), strict=False):
        finish(each, f"t = {time}", "x", "P(x, t)")
    finish(axes[1, 1], "t = 10⁴", r"$x/\sqrt{\tau_1}$", r"$\sqrt{\tau_1}\,P(x, t)$")
    (appendix,) = run("one_state_inversion")
    for row, time in enumerate(appendix["x_histogram"].time):
        density(axes[1, 2], appendix, row, f"t = {time:g}")
    finish(axes[1, 2], "γ = 0.1, cardioid, α₁ = 0.5", "x", "P(x, t)")
    return figure


def one_state_moments() -> Figure:
    figure, axes = panels(1, 3)
    results = [
        *zip(TURNS, run("one_state_moments"), strict=True),
        ("Cauchy, α₁ = 0.9, γ = 0.1", *run("one_state_frequent")),
    ]
    for each, name in zip(axes.flat, ("msd", "r4", "non_gaussianity"), strict=True):
        against_time(each, "γ = 0.01, v = 1", name, results)
    return figure


def orientation_moments() -> Figure:
    figure, axes = panels(2, 3)
    wobbling = rtpsim.simulate(CONFIGS / "active_brownian.yaml")
    for each, title, result in zip(
        axes.flat, (*TURNS, "active Brownian"), (*run("one_state_moments"), wobbling), strict=True
    ):
        curve = result["orientation_moments"]
        for column, order in enumerate(curve.order):
            draw(each, curve.time, curve, (slice(None), column), f"μ = {order}")
        each.plot(curve.time, np.exp(-0.01 * curve.time), "k--", linewidth=0.7, label="exp(−γt)")
        finish(each, title, "t", r"$\langle\cos\mu\Theta\rangle$", "x", xlim=(1, 1e4))
    return figure


def two_state_density() -> Figure:
    figure, axes = panels(1, 2)
    for label, result in zip(STARTS, run("two_state_density_short"), strict=True):
        density(axes[0, 0], result, 0, f"{label} start")
    for label, result in zip(TURNS, run("two_state_density_long"), strict=False):
        density(axes[0, 1], result, 0, label)
    finish(axes[0, 0], "t = 1", "x", "P(x, t)", "y", ylim=(1e-3, 1))
    finish(axes[0, 1], "t = 10⁶", "x", "P(x, t)", xlim=(-1.2e5, 1.2e5), xticks=(-1e5, 0, 1e5))
    return figure


def two_state_model(
    speed: float,
    rate: float,
    diffusivity: float,
    escape: float,
    persistence: float,
    start: Any = "stationary",
) -> rtpsim.Model:
    # the MSD sees only α₁
    turn = rtpsim.Discrete(angles=[np.arccos(persistence), -np.arccos(persistence)])
    active = rtpsim.State(
        name="active", speed=speed, duration=rtpsim.Exponential(rate=rate), turn=turn
    )
    passive = rtpsim.State(
        name="passive", diffusivity=diffusivity, duration=rtpsim.Exponential(rate=escape)
    )
    return rtpsim.Model(states=[active, passive], start=start)


def quantity(name: str, *parameters: Any) -> Any:
    return rtpsim.derived(two_state_model(*parameters), name)[name]


def from_each_start(rate: float, escape: float, results: Callable[[str], Labelled]) -> Figure:
    figure, axes = panels(3, 3, sharex=True, height_ratios=(1, 2.5, 2.5))
    figure.set_figheight(8.8)
    persistences = np.linspace(-0.5, 0.99, 60)
    relaxation = np.array(
        [quantity("relaxation_times", 1, rate, 0, escape, each)[0] for each in persistences]
    )
    for (top, middle, bottom), start in zip(axes.T, STARTS, strict=True):
        top.plot(relaxation[:, 0], persistences, "k", linewidth=1, label=r"$\tilde\tau_1^{(+)}$")
        top.plot(relaxation[:, 1], persistences, "k--", linewidth=1, label=r"$\tilde\tau_1^{(-)}$")
        finish(top, f"{start} start", "", "α₁", "x")
        against_time(middle, "", "exponent", results(start), ylim=(0, 3.2))
        against_time(bottom, "", "msd", results(start))
    return figure


def two_state_moments() -> Figure:
    def results(start: str) -> Labelled:
        return [
            *zip(TURNS, starting(start, "two_state_moments"), strict=False),
            ("v = 25, α₁ = 0.99", *starting(start, "two_state_fast")),
        ]

    return from_each_start(0.1, 0.01, results)


def rests() -> Figure:
    def results(start: str) -> Labelled:
        return [
            ("v = {1}, α₁ = {2}".format(*part.parameters.values()), part)
            for part in starting(start, "rests")
        ]

    return from_each_start(1, 0.1, results)


def effective_diffusivity() -> Figure:
    figure, axes = panels(2, 3)
    rates, persistences = np.geomspace(1e-3, 1, 40), np.linspace(-0.5, 0.95, 40)
    maps: list[tuple[str, Any, Callable[[float], tuple[float, float, float]]]] = [
        ("α₁ = 0, D = 100", rates, lambda y: (100, y, 0)),
        ("α₁ = 0.7, D = 100", rates, lambda y: (100, y, 0.7)),
        ("γₚ = 0.1, D = 0", persistences, lambda y: (0, 0.1, y)),
        ("γₚ = 0.1, D = 100", persistences, lambda y: (100, 0.1, y)),
        ("γₚ = 0.9, D = 100", persistences, lambda y: (100, 0.9, y)),
    ]
    for each, (title, ys, rest) in zip(axes.flat, maps, strict=False):
        values = [
            [quantity("effective_diffusivity", 1, rate, *rest(y)) for rate in rates] for y in ys
        ]
        mesh = each.contourf(
            rates, ys, np.clip(values, 10, 3e3), np.geomspace(10, 3e3, 41), norm=LogNorm()
        )
        if rest(ys[0])[0]:
            each.plot(
                [quantity("critical_rate", 1, 1, *rest(y)) for y in ys], ys, "w", linewidth=1.2
            )
        finish(
            each,
            title,
            "γₐ",
            "γₚ" if ys is rates else "α₁",
            "xy" if ys is rates else "x",
            xlim=rates[[0, -1]],
        )
    axes[1, 2].set_axis_off()
    label = r"$D_\mathrm{eff}$, clipped to this range; white: $\gamma_a^*$"
    figure.colorbar(
        mesh, cax=axes[1, 2].inset_axes((0.1, 0, 0.07, 1)), ticks=[10, 100, 1000], label=label
    )
    return figure


def hyperdiffusion() -> Figure:
    figure, axes = panels(2, 3)
    curve = run("rests_by_state")[0]["msd_by_state"]
    for column, state in enumerate(curve.state):
        draw(axes[0, 0], curve.time, curve, (slice(None), column), f"now {state}")
    finish(axes[0, 0], "rests, from a passive start", "t", f"part of {MSD}", "xy")
    rests, traps = (
        [(part.label, part) for part in run(name)] for name in ("gamma_rests", "gamma_traps")
    )
    against_time(axes[0, 1], "Gamma rests, D = 0", "msd", rests, ylim=(1e-16, 1e5))
    against_time(axes[0, 2], "v = 5, D = 0.1", "msd", traps, ylim=(1e-2, 1e5))
    for row, each in enumerate(axes[1, :2]):
        for start, result in zip(STARTS, run("ergodicity"), strict=True):
            draw(each, result["etamsd"].window, result["etamsd"], row, f"{start} start")
        finish(each, f"lag {run('ergodicity')[0]['etamsd'].lag[row]:g}", "T", "ETAMSD", "xy")
    shares, times = np.geomspace(1e-6, 1, 25), np.geomspace(1e-3, 110, 100)
    for diffusivity, colour in zip((0, 0.1, 5), COLOURS, strict=False):
        models = (
            two_state_model(5, 0.1, diffusivity, 0.01, 0, {"active": share, "passive": 1 - share})
            for share in shares
        )
        peaks = [
            rtpsim.predict(model, times=times, observables={"x_histogram": False})[
                "exponent"
            ].theory.max()
            for model in models
        ]
        axes[1, 2].plot(shares, peaks, color=colour, label=f"D = {diffusivity}")
    axes[1, 2].axvline(1 / 11, color="k", linestyle="--", linewidth=0.7, label="stationary")
    finish(
        axes[1, 2],
        "the peak fades as more start active",
        "share that starts active",
        f"largest {BETA}",
        "x",
    )
    return figure


def headline() -> Figure:
    figure, axes = panels(1, 2)
    results = [(f"{start} start", starting(start, "two_state_moments")[3]) for start in STARTS]
    against_time(axes[0, 0], "", "msd", results)
    axes[0, 1].axhspan(2, 3, color="0.93", label="faster than ballistic")
    against_time(axes[0, 1], "", "exponent", results, ylim=(0.5, 2.7))
    return figure


def main() -> None:
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "figures")
    folder.mkdir(parents=True, exist_ok=True)
    one_state = (one_state_density, one_state_moments, orientation_moments)
    two_states = (
        two_state_density,
        two_state_moments,
        rests,
        effective_diffusivity,
        hyperdiffusion,
        headline,
    )
    for figure in (*one_state, *two_states):
        drawn = figure()
        if figure is not effective_diffusivity:
            canvas.legend(drawn, KEY)
        canvas.tidy_ticks(drawn)
        canvas.save(drawn, folder / f"{figure.__name__}.png", dpi=110)
    print(f"wrote {folder}/")


if __name__ == "__main__":
    main()

"""Draws the manual's figures of the examples beyond the paper.

python scripts/example_figures.py [FOLDER [NAME ...]]
"""

import sys
from pathlib import Path

import rtpsim
from rtpsim.reporting import canvas

CONFIGS = Path(__file__).resolve().parents[1] / "configs"
PANELS = {
    "hyperdiffusion_dimensions": ["msd", "exponent"],
    "escape": ["survival", "first_passage", "trajectories"],
    "slit": ["wall_share", "x_histogram", "xy_histogram"],
    "trap": ["msd", "radial_histogram", "xy_histogram"],
    "search": ["survival", "exit_time"],
    "chemotaxis": ["mean_position", "x_histogram", "trajectories"],
    "random_discs": ["msd", "dispersion", "trajectories"],
    "pillars": ["contact", "xy_histogram", "trajectories"],
    "rods_in_channel": ["xy_histogram", "dispersion"],
    "porous_tracks": ["contact", "trajectories"],
    "far_tail": ["x_histogram"],
    "escape_from_trap": ["first_passage", "wall_share"],
    "light_pattern": ["phase"],
    "ratchet": ["mean_velocity"],
    "funnels": ["xy_histogram", "right_share"],
    "gravitaxis": ["x_histogram"],
    "active_ornstein_uhlenbeck": ["x_squared"],
    "search_map": ["exit_time"],
    "best_resets": [],
    "quorum_sensing": ["fields"],
    "chemotactic_band": ["fields"],
    "growing_front": ["fields"],
}
COLUMN = 8.6 / 2.54  # inches, in a journal
SEARCHES = {
    "best_resets": {
        "minimize": "exit_time",
        "over": {"reset.rate": (0.3, 15)},
        "method": "simulation",
    }
}
OPTIONS = {
    "best_resets": {"size": (COLUMN, 2.75), "xlabel": "rate of resets $r$"},
    "search_map": {
        "against": "a,tau",
        "size": (COLUMN, 2.95),
        "xlabel": "radius of the target $a$",
        "ylabel": r"mean run time $\tau$",
    },
    "chemotaxis": {"units": ("µm", "s")},
    "ratchet": {"against": "height", "xscale": "linear"},
    "gravitaxis": {"yscale": "log"},
    "active_ornstein_uhlenbeck": {"against": "tau", "xscale": "linear"},
}


def main() -> None:
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "figures")
    folder.mkdir(parents=True, exist_ok=True)
    for name in sys.argv[2:] or PANELS:
        if name in SEARCHES:
            found = rtpsim.optimize(CONFIGS / f"{name}.yaml", **SEARCHES[name])
            result, said = found.result, str(found)
        else:
            result = rtpsim.simulate(CONFIGS / f"{name}.yaml")
            said = str(result.verdict)
        print(f"{name}: {said}", flush=True)
        if not result.verdict.agrees:
            sys.exit(3)
        figure = rtpsim.plot(result, only=PANELS[name], residuals=False, **OPTIONS.get(name, {}))
        canvas.save(
            figure, folder / f"{name}.png", dpi=180 if "size" in OPTIONS.get(name, {}) else 110
        )


if __name__ == "__main__":
    main()

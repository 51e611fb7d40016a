"""Draws the manual's figures of the examples beyond the paper.

python scripts/example_figures.py [FOLDER]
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
}


def main() -> None:
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "figures")
    folder.mkdir(parents=True, exist_ok=True)
    for name, panels in PANELS.items():
        result = rtpsim.simulate(CONFIGS / f"{name}.yaml")
        print(f"{name}: {result.verdict}", flush=True)
        if not result.verdict.agrees:
            sys.exit(3)
        figure = rtpsim.plot(result, only=panels, units=("µm", "s") if name == "chemotaxis" else None, residuals=False)
        canvas.save(figure, folder / f"{name}.png", dpi=110)


if __name__ == "__main__":
    main()

"""What the tests share.

Compiling a kernel takes seconds, so most tests vary only the numbers of CONFIG.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import in_process
import numpy as np
import pytest
from scipy import stats

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT / "tests" / "data"
# Computed apart from this project, in 50-digit arithmetic (scattering and ETAMSD in float64).
EXACT = json.loads((DATA / "exact_values.json").read_text())
ANY_DIMENSION = json.loads((DATA / "exact_values_any_dimension.json").read_text())
EXACT |= ANY_DIMENSION
COMMAND = [sys.executable, "-m", "rtpsim"]
# Python, JAX and the stand-in GPU read these only when they start.
START_UP_VARIABLES = ("PYTHON", "JAX_", "XLA_", "MOCK_GPU_")

CONFIG = """\
model:
  states:
    - name: active
      speed: 5
      duration: {law: exponential, rate: 0.1}
      turn: {law: wrapped_cauchy, kappa: 0.5}
    - name: passive
      diffusivity: 0.1
      duration: {law: exponential, rate: 0.05}
  start: passive
walkers: 30011
seed: 7
times: [1, 10, 100, 1000]
observables:
  x_histogram: {times: [100, 1000], bins: 16}
"""


def one_state(turn="uniform", duration=None, start="stationary", **state):
    duration = duration or {"law": "exponential", "rate": 1}
    return {
        "states": [{"name": "active", "speed": 1, "duration": duration, "turn": turn} | state],
        "start": start,
    }


def two_states(speed, rate, diffusivity, rest, turn="uniform", start="passive"):
    active = {
        "name": "active",
        "speed": speed,
        "duration": {"law": "exponential", "rate": rate},
        "turn": turn,
    }
    rest = rest if isinstance(rest, dict) else {"law": "exponential", "rate": rest}
    return {
        "states": [active, {"name": "passive", "diffusivity": diffusivity, "duration": rest}],
        "start": start,
    }


def requested(case):
    """The observables of a case in EXACT that a config must ask for, with their options."""
    names = case.keys() & {"scattering", "etamsd"}
    return {
        name: {key: value for key, value in case[name].items() if key != "exact"} for name in names
    }


def z_limit(comparisons, false_alarm_rate=1e-4):
    """Bonferroni's two-sided bound."""
    return stats.norm.isf(false_alarm_rate / (2 * comparisons))


def assert_agrees(result, fewest=1):
    """Asserts the verdict, which would also agree if nothing had been compared."""
    assert result.verdict.agrees, str(result.verdict)
    assert result.verdict.compared >= fewest, str(result.verdict)


def assert_within(value, expected, bound, label=""):
    """Returns how many values were compared. A value may be NaN only if the expected one is."""
    np.testing.assert_array_equal(np.isnan(value), np.isnan(expected), label)
    gap = np.abs(value - expected)
    is_compared = np.isfinite(gap + bound)
    assert not np.any(gap > bound), (label, value, expected, bound)
    return np.count_nonzero(is_compared)


def assert_same(first, second, rtol=1e-6, counts_rtol=1e-12):
    """Counts exactly, and moments to rounding."""
    assert first.walkers == second.walkers
    for one, other in zip(first.parts, second.parts, strict=True):
        assert list(one) == list(other)
        for name, curve in one.items():
            np.testing.assert_allclose(
                curve.value,
                other[name].value,
                rtol=rtol,
                atol=rtol * ("msd" not in name),
                err_msg=name,
            )
            # all that an error holds where walkers agree, as on cos 0
            rounding = 1e-9 + 1e-7 / np.sqrt(one.walkers)
            np.testing.assert_allclose(
                curve.error, other[name].error, rtol=1e-3, atol=rounding, err_msg=name
            )
            if "counts" in curve.extras:
                # weighted ones are floats
                np.testing.assert_allclose(curve.counts, other[name].counts, counts_rtol)


def assert_holds_both(result, first, second):
    """Its sums are those of the two together."""
    for whole, *parts in zip(result.parts, first.parts, second.parts, strict=True):
        expected = parts[0].tally + parts[1].tally
        assert (whole.tally.ranges, whole.tally.sums.keys()) == (
            expected.ranges,
            expected.sums.keys(),
        )
        for name, sums in expected.sums.items():
            np.testing.assert_allclose(
                whole.tally.sums[name], sums, 1e-5, 1e-5 * np.abs(sums).max(), err_msg=name
            )


def write_config(text=CONFIG, name="walk.yaml"):
    Path(name).write_text(text, "utf-8")
    return name


def cli(*arguments, status=0, env=None, fresh=False, **options):
    """Runs a command in this process, and returns what `subprocess.run` would.

    It gets a process of its own if it is to be `fresh`, as where plug-ins must be unknown. So it
    does if it loads a plug-in, which would stay loaded, or sets a variable of the start-up.
    """
    arguments, env = [*map(str, arguments)], env or {}
    if fresh or "--plugin" in arguments or any(name.startswith(START_UP_VARIABLES) for name in env):
        captured = {"capture_output": True, "encoding": "utf-8", "timeout": 300}
        done = subprocess.run([*COMMAND, *arguments], env=os.environ | env, **captured, **options)
    else:
        done = in_process.call(arguments, env, **options)
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


def wait_for(condition, alive=lambda: True):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        assert alive()
        time.sleep(0.03)


exhaustive = pytest.mark.exhaustive
also_on_xla = pytest.mark.also_on_xla
TURNS = [
    "none",
    "uniform",
    {"law": "cardioid", "kappa": 0.2},
    {"law": "wrapped_cauchy", "kappa": 0.2},
    {"law": "von_mises", "kappa": 2},
    {"law": "wrapped_normal", "sigma": 1},
    {"law": "discrete", "angles": [1, 2]},
    {"law": "tabulated", "weights": [1] * 20},
    {"law": "fisher", "kappa": 2},
    {"law": "henyey_greenstein", "kappa": 0.2},
]
DURATIONS = [
    {"law": "exponential", "rate": 1},
    {"law": "gamma", "shape": 2, "rate": 1},
    {"law": "power_law", "exponent": 2, "scale": 1},
    {"law": "fixed", "value": 1},
    {"law": "lognormal", "mean": 1, "sigma": 1},
    {"law": "tabulated", "edges": [0, 1, 2], "weights": [1, 1]},
    {"law": "gamma", "shape": 0.5, "rate": 1},
]
_STATES = [{"speed": 1, "turn": turn, "duration": DURATIONS[i % 7]} for i, turn in enumerate(TURNS)]
# Between them these have every law, every dimension, circling, a spread of speeds and a branch.
LAWS = [
    {"dimensions": 1, "states": _STATES[:4]},
    {
        "dimensions": 2,
        "states": [
            _STATES[4] | {"angular_speed": 1, "next": {"state_0": 1, "state_1": 1}},
            *_STATES[5:7],
        ],
    },
    {"dimensions": 3, "states": _STATES[7:], "speed_spread": 0.2},
]
EVERY_OBSERVABLE = {
    **dict.fromkeys(
        [
            "moments",
            "occupancy",
            "msd_by_state",
            "msd_slope",
            "velocity_autocorrelation",
            "trajectories",
        ]
    ),
    **{name: {"range": 1, "bins": 8} for name in ("x_histogram", "radial_histogram")},
    "angle_histogram": {"bins": 8},
    "scattering": {"wavenumbers": [1]},
    "etamsd": {
        "interval": 1,
        "lags": [1],
        "windows": [9],
        "spread": True,
        "range": [1],
        "curves": 2,
    },
}
SBATCH = """#!/usr/bin/env bash
# Runs each task of a job at once, and prints a job id.
last=0
while [[ $1 == --* ]]; do
    [[ $1 == --array=0-* ]] && last=${1#--array=0-}
    shift
done
for task in $(seq 0 "$last"); do
    SLURM_ARRAY_TASK_ID=$task bash "$@" >&2 || exit
done
echo 1
"""

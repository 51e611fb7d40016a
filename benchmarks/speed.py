"""Times rtpsim and its peers on this machine, in turns, and checks each one's MSD against theory.

python benchmarks/speed.py [--device gpu] [--cases short long] [--precision float64] [--backend xla]
"""

import argparse
import functools
import json
import math
import os
import platform
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command line does
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")

import cuda_peer
import jax
import numpy as np
import released
from cases import CASES, Case, one_state

import rtpsim
from rtpsim.backends import cpu

LARGEST_Z = 5.0
FILLS_A_GPU = 2**20  # walkers of plain JAX
CHECKING_WALKERS = 2**16  # on the CPU, to which a GPU is held where there is no theory
PLAIN_JAX_CASES = ("long", "short", "two_state", "gamma_half", "gamma_three", "etamsd")


class Trial(NamedTuple):
    walkers_per_second: float
    z: float  # the largest distance of the MSD from theory
    compile_seconds: float = 0.0


Contender = Callable[[int], Trial]  # of the seed


def simulate(**arguments: Any) -> list[float]:
    result = rtpsim.simulate(**arguments)
    curve = result["etamsd" if "etamsd" in result else "msd"]
    z = np.nanmax(np.abs(curve.z), initial=0)
    if np.isnan(curve.theory).all() and arguments["device"] != "cpu":
        own = rtpsim.simulate(arguments["config"], walkers=CHECKING_WALKERS, seed=0, device="cpu")[
            "msd"
        ]
        z = np.max(
            np.abs(curve.value - own.value)
            / (own.error + curve.error + 5 * own.value / CHECKING_WALKERS)
        )
    return [
        result.walkers / result.attributes["simulation_seconds"],
        z,
        result.attributes["compile_seconds"],
    ]


def version(run: Callable[..., list[float]], case: Case, scale: float, **options: Any) -> Contender:
    """Today's rtpsim, or the released one."""
    _, _, compile_seconds = run(config=case.config, walkers=2**10, seed=0, **options)

    def trial(seed: int) -> Trial:
        rate, z, _ = run(
            config=case.config, walkers=int(case.walkers * scale), seed=seed, **options
        )
        return Trial(rate, z, compile_seconds)

    return trial


def distance(
    means: Any, walkers: int, exact: Any, exact_square: Any, exact_error: Any = 0
) -> float:
    error = np.sqrt(
        np.maximum(means[1] - means[0] ** 2, exact_square - exact**2) / walkers + exact_error**2
    )
    return float(np.max(np.abs(means[0] - exact) / (error + 1e-5 * exact)))


def peer(build: Callable[..., Any], case: Case, walkers: int) -> Contender:
    theory = rtpsim.predict(case.config)
    times, exact, square, lags = theory["msd"].time, theory["msd"].theory, theory["r4"].theory, ()
    error = 0
    if np.isnan(exact).all():  # there is no theory, so the two are held to each other
        own = rtpsim.simulate(case.config, walkers=walkers, seed=0)
        exact, square, error = (
            own["msd"].value,
            own["r4"].value,
            own["msd"].error + 5 * own["msd"].value / walkers,
        )
    if "etamsd" in theory:
        curve = theory["etamsd"]
        times, exact, square, lags = (
            np.arange(curve.window[0] + 1),
            curve.theory[:, 0],
            0,
            tuple(map(int, curve.lag)),
        )
    run = build(case.config["model"], lags)
    began = time.perf_counter()
    run(walkers, 0, times * 1e-9)
    compile_seconds = time.perf_counter() - began

    def trial(seed: int) -> Trial:
        began = time.perf_counter()
        means = run(walkers, seed, times)
        return Trial(
            walkers / (time.perf_counter() - began),
            distance(means, walkers, exact, square, error),
            compile_seconds,
        )

    return trial


def pydiffuser(python: str, case: Case) -> Contender:
    def trial(seed: int) -> Trial:
        script = Path(__file__).with_name("pydiffuser_peer.py")
        output = subprocess.run(
            [python, script, str(seed)], check=True, stdout=subprocess.PIPE
        ).stdout
        found = json.loads(output.splitlines()[-1])
        theory = rtpsim.predict(case.config, times=found["times"])
        z = distance(
            np.array(found["means"]), found["walkers"], theory["msd"].theory, theory["r4"].theory
        )
        return Trial(found["walkers"] / found["seconds"], z)

    return trial


def race(
    name: str, contenders: dict[str, Contender], repeats: int, target: float | None
) -> dict[str, Any]:
    """Ratios are taken within each round, so that a drift in the machine's speed cancels."""
    rounds = [
        {who: trial(seed) for who, trial in contenders.items()} for seed in range(1, repeats + 1)
    ]
    report = {}
    for who in contenders:
        trials = [each[who] for each in rounds]
        ratios = [
            each["rtpsim"].walkers_per_second / each[who].walkers_per_second for each in rounds
        ]
        rates = [trial.walkers_per_second for trial in trials]
        report[who] = row = {
            "walkers_per_second": statistics.median(rates),
            "spread": (max(rates) - min(rates)) / statistics.median(rates),
            "ratio": statistics.median(ratios),
            "ratio_range": [min(ratios), max(ratios)],
            "compile_seconds": max(trial.compile_seconds for trial in trials),
            "largest_z": max(trial.z for trial in trials),
        }
        ratio = (
            ""
            if who == "rtpsim"
            else f"{row['ratio']:.2f} ({min(ratios):.2f} to {max(ratios):.2f})"
        )
        goal = f", target {target:g}" if who == "numba" and target else ""
        speed = (
            f"{row['walkers_per_second']:>10.3g} {row['spread']:>7.0%} "
            f"{row['compile_seconds']:>8.1f}s"
        )
        print(f"{name:<16} {who:<11}{speed} {row['largest_z']:>8.1f}  {ratio}{goal}", flush=True)
    return report


def options_given() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="*", choices=CASES, default=list(CASES))
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the number of walkers")
    parser.add_argument("--device", choices=["cpu", "gpu", "tpu"], default="cpu")
    parser.add_argument("--backend", default="auto")
    parser.add_argument("--precision", default="float32")
    parser.add_argument(
        "--avx2", action="store_true", help="leave AVX-512 unused. By default both widths are raced"
    )
    parser.add_argument("--no-plain-jax", action="store_true")
    parser.add_argument("--no-numba", action="store_true")
    parser.add_argument("--no-released", action="store_true")
    parser.add_argument(
        "--released", default=released.COMMIT, metavar="COMMIT", help="which is raced on a CPU"
    )
    parser.add_argument(
        "--pydiffuser", metavar="PYTHON", help="an interpreter that has pydiffuser 0.0.3"
    )
    parser.add_argument("--json", type=Path, default=Path("benchmark.json"))
    return parser.parse_args()


def rivals(name: str, arguments: argparse.Namespace) -> dict[str, Contender]:
    """Each gets a number of walkers that takes it about as long as rtpsim, and fills its device."""
    import plain_jax_peer

    case, on_cpu, found = CASES[name], arguments.device == "cpu", {}
    walkers = case.walkers * arguments.scale * (1 if on_cpu else case.on_gpu)
    if on_cpu and not arguments.no_released:
        run = functools.partial(released.simulate, arguments.released, arguments.avx2)
        found["released"] = version(
            run, case, arguments.scale, device="cpu", precision=arguments.precision
        )
    if on_cpu and not arguments.no_numba:
        import numba_peer

        found["numba"] = peer(numba_peer.build, case, int(walkers / case.target))
    if arguments.device == "gpu" and name in cuda_peer.CASES and cuda_peer.is_available():
        found["CUDA"] = peer(
            cuda_peer.build, case, math.ceil(walkers / cuda_peer.WARP) * cuda_peer.WARP
        )
    if not arguments.no_plain_jax and name in PLAIN_JAX_CASES:
        share = int(walkers / (512 if "gamma" in name else 64))
        # which keeps paths
        fewest = 128 if on_cpu or name == "etamsd" else math.ceil(FILLS_A_GPU * arguments.scale)
        found["plain JAX"] = peer(plain_jax_peer.build, case, max(share, fewest))
    return found


def main() -> None:
    arguments = options_given()
    on_cpu = arguments.device == "cpu"
    if on_cpu:
        jax.config.update("jax_platforms", "cpu")  # for plain JAX too
    if arguments.avx2:
        exec(released.NARROW, {})
    machine = rtpsim.simulate(one_state(1), walkers=1, seed=0, device=arguments.device).attributes
    is_wide = on_cpu and cpu.widest_target().has_mask_registers
    print(
        f"{machine['device']}, {platform.machine()}{' with AVX-512' * is_wide}, JAX "
        f"{machine['jax_version']}"
    )
    print(
        f"rtpsim uses {arguments.precision}; the Numba loop uses float64, and plain JAX and CUDA "
        "float32"
    )
    if arguments.device == "gpu" and not cuda_peer.is_available():
        print("nvcc is not on the path, so the CUDA peer is left out")

    def ours(case: Case) -> Contender:
        options = {
            "device": arguments.device,
            "precision": arguments.precision,
            "backend": arguments.backend,
        }
        return version(simulate, case, arguments.scale * (1 if on_cpu else case.on_gpu), **options)

    print("case             contender   walkers/s  spread   compile  MSD |z|  rtpsim is faster by")
    reports = {}
    for name in arguments.cases:
        contenders = {"rtpsim": ours(CASES[name]), **rivals(name, arguments)}
        reports[name] = race(name, contenders, arguments.repeats, CASES[name].target)
    if gains := [
        report["released"]["ratio"] for report in reports.values() if "released" in report
    ]:
        print(f"against the release, the geometric mean is {statistics.geometric_mean(gains):.2f}")
    if arguments.pydiffuser:
        state = {"speed": 1, "duration": {"law": "exponential", "rate": 0.01}}
        case = Case({"model": {"states": [state]}, "times": {"first": 1, "last": 1e4}}, 2**21, 0)
        contenders = {
            "rtpsim": ours(case),
            "pydiffuser": pydiffuser(arguments.pydiffuser, case),
        }
        reports["uniform"] = race("uniform", contenders, 1, None)
        print(
            "pydiffuser steps in time and keeps whole trajectories; its time includes its "
            "compilation"
        )
    arguments.json.write_text(json.dumps({"machine": machine, "cases": reports}, indent=1))
    if any(
        not row["largest_z"] <= LARGEST_Z for report in reports.values() for row in report.values()
    ):
        sys.exit("a contender's MSD disagrees with theory")
    if is_wide:
        narrow = ["--avx2", "--json", arguments.json.with_suffix(".avx2.json")]
        sys.exit(subprocess.run([sys.executable, *sys.argv, *narrow]).returncode)


if __name__ == "__main__":
    main()

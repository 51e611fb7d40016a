"""Measures what surrounds the kernel, each beside its own baseline in the same run. Linux only.

python benchmarks/overheads.py [start first refusals memory cores theory checkpoints dask signals
merge tracks channel]
"""

import argparse
import dataclasses
import json
import os
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command line does

import numpy as np
import pandas
import released
from cases import CASES

import rtpsim

RTPSIM = [sys.executable, "-m", "rtpsim"]
SHORT = CASES["short"].config | {"seed": 1}
# A child's peak memory starts from its parent's, so a small process stands between.
_MEASURED = (
    "import resource, subprocess, sys, time; began = "
    "time.perf_counter();subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL, "
    "stderr=subprocess.DEVNULL);print(time.perf_counter() - began, "
    "resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)"
)


def cost(*command: object) -> tuple[float, float]:
    """Seconds, and peak MiB."""
    seconds, peak = subprocess.check_output(
        [sys.executable, "-c", _MEASURED, *map(str, command)]
    ).split()
    return float(seconds), float(peak)


def run_command(config: dict[str, Any], **settings: Any) -> list[str]:
    Path("case.json").write_text(json.dumps(config | settings))
    return [*RTPSIM, "run", "case.json", "--force"]


def in_turns(
    first: Callable[[], float], second: Callable[[], float], rounds: int = 5
) -> tuple[float, float, float]:
    """Both medians, and the median of their ratio, after a round to warm up."""
    pairs = [(first(), second()) for _ in range(rounds + 1)][1:]
    a, b = (statistics.median(each) for each in zip(*pairs, strict=True))
    return a, b, statistics.median(one / other for one, other in pairs)


def seconds_of(function: Callable[[], object]) -> float:
    began = time.perf_counter()
    function()
    return time.perf_counter() - began


def start() -> str:
    command = run_command(SHORT, walkers=10**5)
    ours, bare, _ = in_turns(
        lambda: cost(*command)[0],
        lambda: cost(sys.executable, "-c", "import jax; jax.devices()")[0],
    )
    return f"a run of 1e5 walkers takes {ours:.2f} s, {ours - bare:.2f} s more than starting JAX"


def first() -> str:
    """About a second's work, with nothing cached."""
    found = []
    for name in ("short", "two_state", "ecoli", "escape"):
        command = run_command(CASES[name].config, walkers=CASES[name].walkers // 4, seed=1)
        old = [
            "env",
            f"PYTHONPATH={released.checkout()}",
            "JAX_ENABLE_COMPILATION_CACHE=false",
            *command,
        ]
        ours, theirs, ratio = in_turns(lambda c=command: cost(*c)[0], lambda c=old: cost(*c)[0], 2)
        found.append(f"{name} {ours:.1f} s, {ratio:.2f} of the release's {theirs:.1f} s")
    return "; ".join(found)


def refusals() -> str:
    valid = json.dumps(SHORT)
    configs = {
        "a file of 50 MB": "#" * 50_000_000,
        "2^60 aliases": "a0: &a0 [1, 1]\n"
        + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60)),
        "a list of 3e5 times": json.dumps(SHORT | {"times": [1] * 300_000}),
        "1e9 times": valid.replace('"count": 64', '"count": 1e9'),
        "1e13 events": valid.replace('"last": 100', '"last": 1e13'),
    }

    def refusal(text: str) -> float:
        Path("bad.yaml").write_text(text)
        began = time.perf_counter()
        assert (
            subprocess.run([*RTPSIM, "run", "bad.yaml"], stderr=subprocess.DEVNULL).returncode == 2
        )
        return time.perf_counter() - began

    return ", ".join(
        f"{name} {statistics.median(map(refusal, [text] * 3)):.2f} s"
        for name, text in configs.items()
    )


def memory() -> str:
    def windowed(window: float) -> list[str]:
        return run_command(
            SHORT,
            walkers=512,
            observables={"etamsd": {"interval": 1, "lags": [1, 100], "windows": [window]}},
        )

    few, many = (cost(*run_command(SHORT, walkers=walkers))[1] for walkers in (10**6, 10**7))
    short, long = ([cost(*windowed(window))[1] for _ in range(2)][1] for window in (1e4, 1e6))
    return (
        f"{few:.0f} MiB for 1e6 walkers and {many:.0f} for 1e7; "
        f"ETAMSD {short:.0f} MiB for a window of 1e4 samples and {long:.0f} for 1e6"
    )


def cores() -> str:
    def rate(count: int) -> float:
        allowed = ",".join(map(str, sorted(os.sched_getaffinity(0))[:count]))
        cost("taskset", "-c", allowed, *run_command(CASES["long"].config, walkers=2**16 * count))
        return count / rtpsim.load("case.h5").attributes["simulation_seconds"]

    return (
        f"two cores give {in_turns(lambda: rate(2), lambda: rate(1), 3)[2]:.2f} times one, on the "
        "long case"
    )


def theory() -> str:
    from rtpsim.config import plan
    from rtpsim.running.assembly import full_theory

    configs = {name: case.config for name, case in CASES.items() if name != "etamsd"}
    examples = Path(__file__).resolve().parents[1] / "configs"
    configs |= {path.stem: path for path in sorted(examples.glob("*.yaml"))}
    resolved = {
        name: plan.load(config, {"observables": None}).configs[0]
        for name, config in configs.items()
    }
    return ", ".join(
        f"{name} {seconds_of(lambda c=config: full_theory(c.with_ranges())):.1f} s"
        for name, config in resolved.items()
    )


def checkpoints() -> str:
    def run(**options: Any) -> float:
        return rtpsim.simulate(SHORT, walkers=2**22, **options).attributes["simulation_seconds"]

    ratio = in_turns(lambda: run(output="case.h5", force=True, checkpoint_interval=0.3), run, 3)[2]
    result = rtpsim.load("case.h5")
    save = statistics.median(
        seconds_of(lambda: rtpsim.save(result, "copy.h5", force=True)) for _ in range(9)
    )
    return (
        f"saving every 0.3 s takes {ratio:.2f} times as long as never; one save takes "
        f"{1e3 * save:.0f} ms"
    )


def dask() -> str:
    from distributed import Client, LocalCluster

    def run(**options: Any) -> float:
        return seconds_of(lambda: rtpsim.simulate(SHORT, walkers=2**23, **options))

    workers = len(os.sched_getaffinity(0))
    quiet = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=workers, threads_per_worker=1, **quiet) as cluster,
        Client(cluster) as client,
    ):
        ratio = in_turns(lambda: run(scheduler=client), run, 2)[2]
    return f"{workers} worker processes take {ratio:.2f} times as long as threads"


def signals() -> str:
    delays = []
    for last in (100, 1e8):
        command = run_command(SHORT, walkers=10**12, times={"first": 0.01, "last": last})
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
            time.sleep(8)
            process.send_signal(signal.SIGTERM)
            delays.append(
                f"{seconds_of(process.wait):.2f} s to exit {process.returncode} with {last:g} "
                "events a walker"
            )
    return "; ".join(delays)


def merge() -> str:
    """The shards are copies of one tally with their own ranges: merging does not look at the
    numbers.
    """
    found = []
    for count in (100, 1000):
        first = rtpsim.simulate(SHORT, walkers=1024 * count, shard=f"0/{count}")
        assert first.tally
        for number in range(count):
            tally = dataclasses.replace(
                first.tally, ranges=((1024 * number, 1024 * number + 1024),)
            )
            rtpsim.save(dataclasses.replace(first, tally=tally), f"{count}-{number}.h5")
        seconds, peak = cost(
            *RTPSIM, "merge", *Path().glob(f"{count}-*.h5"), "-o", "merged.h5", "--force"
        )
        found.append(f"{count} shards in {seconds:.1f} s and {peak:.0f} MiB")
    return "; ".join(found)


def tracks() -> str:
    found, random = [], np.random.default_rng(0)
    for count in (5_000, 50_000):
        track, frame = np.indices((count, 200)).reshape(2, -1)
        tumbles = random.random((count, 200)) < 0.05
        angles = random.normal(0, 0.1 + 1.5 * tumbles).cumsum(axis=1) + random.uniform(
            0, 2 * np.pi, (count, 1)
        )
        x, y = (0.7 * f(angles).cumsum(axis=1).ravel() for f in (np.cos, np.sin))
        table = pandas.DataFrame({"id": track, "frame": frame, "x": x, "y": y}).round(4)
        table.sample(frac=0.97, random_state=0).to_csv("tracks.csv", index=False)
        seconds, peak = cost(*RTPSIM, "analyze", "tracks.csv", "--force")
        if count == 5_000:
            found += [
                "{} {:.0f} s and {:.0f} MiB".format(each, *cost(*RTPSIM, each, "tracks.csv"))
                for each in ("tumbles", "fit")
            ]
        reading = cost(sys.executable, "-c", "import pandas; pandas.read_csv('tracks.csv')")[0]
        found.append(
            f"{len(table):.0e} rows in {seconds:.1f} s and {peak:.0f} MiB, "
            f"{seconds / reading:.1f} times read_csv"
        )
    return "; ".join(found)


def channel() -> str:
    """Four parameters of 300 cells in a channel, beside all models of free cells."""
    sys.path.append(str(Path(__file__).resolve().parents[1] / "scripts"))
    from experiments import KEYS, Experiment, filmed, first_guess

    setup = Experiment(
        "channel", 20, 1, 0.1, size=20, strength=0, interval=0.05, noise=0.1, cells=300, frames=200
    )
    pandas.DataFrame(filmed(setup, 0), columns=["track", "frame", "x", "y"]).to_csv(
        "cells.csv", index=False
    )
    Path("channel.json").write_text(json.dumps(first_guess(setup)))
    fit = (*RTPSIM, "fit", "cells.csv", "--frame-interval", "0.05", "--force")
    free = [*KEYS.values(), "states.run.rotational_diffusivity"]
    (own, peak), (plain, _) = (
        cost(*fit, "--config", "channel.json", "--free", ",".join(free)),
        cost(*fit),
    )
    return f"{own:.0f} s and {peak:.0f} MiB, {own / plain:.1f} times a fit of all free models"


if __name__ == "__main__":
    measures = (
        start,
        first,
        refusals,
        memory,
        cores,
        theory,
        checkpoints,
        dask,
        signals,
        merge,
        tracks,
        channel,
    )
    known = {each.__name__: each for each in measures}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(known))
    names = parser.parse_args().names
    if unknown := set(names) - set(known):
        parser.error(f"unknown: {', '.join(sorted(unknown))}; choose from {', '.join(known)}")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for name in names:
            print(f"{name}: {known[name]()}", flush=True)

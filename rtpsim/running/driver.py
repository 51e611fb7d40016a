"""Runs a plan: keeps the workers busy, saves as it goes, and stops when told to."""

import concurrent.futures as futures
import contextlib
import dataclasses
import math
import secrets
import threading
import time
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rtpsim.basics import activity
from rtpsim.config.plan import Plan
from rtpsim.config.settings import Config
from rtpsim.errors import InputError
from rtpsim.results import hdf5, output
from rtpsim.results.curve import Curve
from rtpsim.results.result import Result
from rtpsim.results.tally import Tally
from rtpsim.running import assembly, environment, pools, step_check, stored
from rtpsim.running.batches import Dealer
from rtpsim.running.shards import Shard
from rtpsim.running.tasks import Hardware, Outcome, Task
from rtpsim.theory.budget import Budget

POLL_SECONDS = 0.1
INTERRUPTED = "interrupted"


@dataclasses.dataclass(frozen=True)
class Options:
    output: Path | None = None
    force: bool = False
    shard: Shard = dataclasses.field(default_factory=Shard)
    scheduler: Any = None
    hardware: Hardware = dataclasses.field(default_factory=Hardware)
    until_error: float | None = None
    max_time: float | None = None
    checkpoint_interval: float = 30.0
    theory_time: float | None = None
    check_steps: bool = False
    refinement: float = 1.0  # by which all steps are shortened, to check them
    interrupt: threading.Event = dataclasses.field(default_factory=threading.Event)
    announce: Callable[[str], None] = lambda message: None
    progress: Callable[[int, int], None] = lambda done, total: None

    def __post_init__(self) -> None:
        for name in ("until_error", "max_time", "checkpoint_interval"):
            if (value := getattr(self, name)) is not None and not value > 0:
                raise InputError(f"{name} must be above 0, not {value}")


def _judged(curves: Mapping[str, Curve]) -> Curve:
    """By whose error a run is stopped: the MSD, unless a comb has left that out."""
    return curves[
        "survival" if "survival" in curves and np.isnan(curves["msd"].value).all() else "msd"
    ]


def _within(target: float | None, msd: Curve) -> bool:
    judged = msd.resolved & (msd.time > 0)
    return bool(target and judged.any() and np.all(msd.error[judged] <= target * msd.value[judged]))


def _compiled_longest_first(future: "futures.Future[Outcome]") -> float:
    """The time since the last result is put down to the first that is received.

    Failures come last.
    """
    return (
        math.inf if future.cancelled() or future.exception() else -future.result().compile_seconds
    )


class _Run:
    def __init__(
        self,
        plan: Plan,
        tallies: list[Tally],
        faults: list[str],
        attributes: dict[str, Any],
        options: Options,
        began: float,
    ) -> None:
        self.plan, self.faults, self.options = plan, faults, options
        self.wanted = [options.shard.range(config.walkers, config.unit) for config in plan.configs]
        self.dealers = list(map(Dealer, plan.configs, tallies, self.wanted))
        self.theories: list[assembly.Theory] = [{} for _ in plan.points]
        kept = ("device", "backend", "jax_version", "simulation_seconds", "compile_seconds")
        self.attributes: dict[str, Any] = {"simulation_seconds": 0.0, "compile_seconds": 0.0}
        self.attributes |= {name: attributes[name] for name in kept if name in attributes}
        self.notices: set[str] = set()
        self.deadline = began + (options.max_time or math.inf)
        self.saved_at, self.clock = time.monotonic(), math.nan
        self.budget = Budget(options.theory_time)
        self.budget.running = False  # beside the simulation, theory keeps nobody waiting
        self.theory: futures.Future[None] = futures.Future()

    def work_out_theory(self) -> None:
        """In a thread of its own, beside the simulation."""
        try:
            for point, theory in zip(self.plan.points, self.theories, strict=True):
                assembly.full_theory(point.config, self.budget, theory)
            self.theory.set_result(None)
        except Exception as error:
            self.theory.set_exception(error)

    def result(self) -> Result:
        tallies = [dealer.tally for dealer in self.dealers]
        theories = [dict(each) for each in self.theories]  # another thread may be adding to them
        result = assembly.simulation(
            self.plan, theories, tallies, self.faults, self.options.shard, self.attributes
        )
        if self.options.output:
            output.save(result, self.options.output)
        self.saved_at = time.monotonic()
        return result

    def is_precise(self, index: int) -> bool:
        dealer, theory, target = self.dealers[index], self.theories[index], self.options.until_error
        if not (target and theory):
            return False
        only = None if dealer.config.rare else 1
        return _within(
            target, _judged(assembly.curves(dealer.config, theory, dealer.tally, only=only))
        )

    def reason_to_stop(self) -> str:
        if self.options.interrupt.is_set():
            return INTERRUPTED
        return "time limit" if time.monotonic() > self.deadline else ""

    def simulate(self, pool: pools.Pool) -> None:
        pending: dict[futures.Future[Outcome], int] = {}
        diffusing = any(dealer.config.model.top_diffusivity for dealer in self.dealers)
        hardware, total = self.options.hardware, sum(stop - start for start, stop in self.wanted)
        while not self.reason_to_stop():
            for index, dealer in enumerate(self.dealers):
                while dealer.ready and len(pending) < 2 * pool.workers():
                    devices = pool.workers() / pool.sharing  # a core counts as one
                    batch = dealer.deal(pool.task_seconds, devices, hardware.batch_size)
                    start, stop = self.wanted[index]
                    share = math.ceil((stop - start) / devices)
                    task = Task(
                        dealer.config, *batch, hardware, diffusing, share, self.options.refinement
                    )
                    pending[pool.submit(task)] = index
            if not pending:
                return
            done = futures.wait(pending, POLL_SECONDS, futures.FIRST_COMPLETED).done
            for future in sorted(done, key=_compiled_longest_first):
                self.receive(pending.pop(future), future.result(), pool)
            self.options.progress(sum(dealer.tally.walkers for dealer in self.dealers), total)
            if (
                self.options.output
                and time.monotonic() - self.saved_at >= self.options.checkpoint_interval
            ):
                self.result()

    def receive(self, index: int, outcome: Outcome, pool: pools.Pool) -> None:
        self.dealers[index].receive(outcome)
        if not outcome.tally.walkers:
            return
        now = time.monotonic()
        elapsed = (
            outcome.seconds + outcome.compile_seconds
            if math.isnan(self.clock)
            else now - self.clock
        )
        # Workers overlap, so the time between results counts, less what this one spent on compiling
        # within it.
        compiling = min(max(elapsed - outcome.seconds, 0), outcome.compile_seconds)
        self.attributes["compile_seconds"] += compiling
        self.attributes["simulation_seconds"] += elapsed - compiling
        self.attributes |= {
            "device": pool.description(outcome.device),
            "jax_version": outcome.jax_version,
        }
        backends = {
            *self.attributes.get("backend", outcome.backend).split(" and "),
            outcome.backend,
        }
        self.attributes["backend"] = " and ".join(sorted(backends))
        if outcome.notice and outcome.notice not in self.notices:
            self.notices.add(outcome.notice)
            warnings.warn(outcome.notice, stacklevel=1)
        self.clock = now
        if self.dealers[index].undealt and self.is_precise(index):
            self.dealers[index].undealt.clear()
            self.attributes["stopped"] = "target error"

    def finish(self) -> Result:
        options = self.options
        try:
            if options.scheduler:
                opened = pools.cluster(options.scheduler, options.announce)
            else:
                opened = pools.local(
                    options.hardware,
                    ((each.config.without_trajectories(), each.left) for each in self.dealers),
                )
            with opened as pool:
                threading.Thread(target=self.work_out_theory, daemon=True).start()
                self.simulate(pool)
            self.budget.running = True
            while not (self.theory.done() or self.reason_to_stop()):
                futures.wait([self.theory], POLL_SECONDS)
            if self.theory.done():
                self.theory.result()
        except BaseException:
            if not math.isnan(self.clock):
                with contextlib.suppress(Exception):  # the first failure is the one to report
                    self.result()
            raise
        finally:
            waiting = not self.theory.done()
            self.budget.cancel()
        unfinished = any(
            dealer.tally.missing(wanted)
            for dealer, wanted in zip(self.dealers, self.wanted, strict=True)
        )
        if self.reason_to_stop() and (unfinished or waiting):
            self.attributes["stopped"] = self.reason_to_stop()
        elif options.until_error and not all(map(self.is_precise, range(len(self.dealers)))):
            warnings.warn(
                "the walkers ran out before the target error; raise 'walkers' to go on",
                stacklevel=1,
            )
        return self.result()


def _nothing_left(found: Result, before: Plan, plan: Plan, until_error: float | None) -> bool:
    def done(part: Result) -> bool:
        return (part.complete or _within(until_error, _judged(part))) and not part.attributes[
            "theory_pending"
        ]

    return before.points == plan.points and all(map(done, found.parts))


def require_shared_seed(plan: Plan, shard: Shard) -> None:
    if shard.total > 1 and not plan.is_seeded:
        raise InputError(
            "shards must share one seed: put 'seed' in the config, or give each the same --set "
            "seed=N"
        )


def require_sound(plan: Plan) -> None:
    for config in plan.configs:
        if config.unsound:
            raise InputError(config.unsound)
    if hidden := next(filter(None, (config.hidden for config in plan.configs)), ""):
        warnings.warn(
            f"{hidden}, which a comb cannot favour: it will resolve no more than a plain run",
            stacklevel=1,
        )


def _require_single_walkers(config: Config) -> None:
    if any(each.tally_snapshots for each in config.observables):
        environment.prepare()
        from rtpsim.running import jobs  # which imports JAX

        jobs.require_single_walkers(config)


def _simulated(plan: Plan, options: Options) -> Result:
    began, path = time.monotonic(), options.output
    require_shared_seed(plan, options.shard)
    with output.claimed(path, may_exist=True) if path else contextlib.nullcontext():
        if path and path.exists() and not options.force:
            try:
                found = hdf5.read(path)
                before = stored.plan_of(found, path)
            except InputError as error:
                raise InputError(
                    f"{error}; choose another file with -o, or overwrite it with --force"
                ) from None
            plan = stored.continuation(found, path, plan, options.shard)
            stored.warn_of_faults(faults := stored.faults_of(found, before), path)
            if _nothing_left(found, before, plan, options.until_error):
                options.announce(
                    f"{path} is already complete: nothing to do (--force starts afresh)"
                )
                return found
            options.announce(
                f"resuming {path}, which has {sum(part.walkers for part in found.parts):,} walkers"
            )
            stored.say_if_steps_differ(found, before, path, options.announce)
            return _Run(
                plan, stored.tallies_of(found), faults, found.attributes, options, began
            ).finish()
        require_sound(plan)
        if cause := next(filter(None, (config.why_float64 for config in plan.configs)), ""):
            options.announce(f"running in float64, since float32 cannot be trusted here: {cause}")
        if not plan.is_seeded:
            plan = plan.with_seed(seed := secrets.randbelow(2**48))
            options.announce(f"no seed given; drew seed {seed}")
        with activity.doing("choosing the ranges of histograms"):
            plan = plan.with_ranges()
        _require_single_walkers(plan.configs[0])
        return _Run(
            plan, [Tally()] * len(plan.points), [""] * len(plan.points), {}, options, began
        ).finish()


def _with_step_check(result: Result, options: Options) -> Result:
    """Runs as many walkers again, with other random numbers and shorter steps."""
    plan = stored.plan_of(result, options.output or Path("the result"))
    if not any(config.is_stepped for config in plan.configs):
        options.announce("this model moves exactly, so it has no steps to check")
        return result
    options.announce(
        f"checking the steps, with a run whose steps are {step_check.REFINEMENT} times shorter"
    )
    changes = (
        {"walkers": max(part.walkers, 1), "seed": part.attributes["seed"] ^ 1}
        for part in result.parts
    )
    plan = plan.with_configs(
        [each.model_copy(update=new) for each, new in zip(plan.configs, changes, strict=True)]
    )
    unsaved = dataclasses.replace(options, output=None, shard=Shard(), until_error=None)
    finer = _simulated(
        plan, dataclasses.replace(unsaved, refinement=step_check.REFINEMENT, theory_time=1e-3)
    )
    if finer.attributes.get("stopped") == INTERRUPTED:
        return dataclasses.replace(result, attributes=result.attributes | {"stopped": INTERRUPTED})
    check = step_check.compared(result, finer)
    if warning := step_check.warning_of(check):
        warnings.warn(warning, stacklevel=1)
    result = dataclasses.replace(result, attributes=result.attributes | {"step_check": check})
    if options.output:
        with output.claimed(options.output, may_exist=True):
            output.save(result, options.output)
    return result


def run(plan: Plan, options: Options) -> Result:
    result = _simulated(plan, options)
    is_due = options.check_steps and result.attributes.get("stopped") != INTERRUPTED
    return _with_step_check(result, options) if is_due else result

"""Runs a plan: begins or resumes it, works out its theory beside it, and saves as it goes."""

import concurrent.futures as futures
import contextlib
import dataclasses
import secrets
import threading
import time
import warnings
from collections.abc import Mapping
from pathlib import Path

from rtpsim.basics import activity
from rtpsim.config.plan import Plan
from rtpsim.config.settings import Config
from rtpsim.errors import InputError
from rtpsim.results import hdf5, output
from rtpsim.results.result import Attribute, Result
from rtpsim.results.tally import Tally
from rtpsim.running import assembly, environment, step_check, stored, targets
from rtpsim.running.batches import Dealer
from rtpsim.running.options import Options
from rtpsim.running.scheduling import INTERRUPTED, POLL_SECONDS, Scheduler
from rtpsim.running.shards import Shard
from rtpsim.theory.budget import Budget


class _Run:
    def __init__(
        self,
        plan: Plan,
        tallies: list[Tally],
        faults: list[str],
        attributes: Mapping[str, Attribute],
        options: Options,
        began: float,
    ) -> None:
        self.plan, self.faults, self.options = plan, faults, options
        self.asked = assembly.asked_for(plan)
        self.wanted = [options.shard.range(config.walkers, config.unit) for config in plan.configs]
        self.dealers = list(map(Dealer, plan.configs, tallies, self.wanted))
        self.theories: dict[Dealer, assembly.Theory] = {dealer: {} for dealer in self.dealers}
        self.scheduler = Scheduler(options, attributes, began)
        self.stopped = ""  # why, if not all walkers were run
        self.budget = Budget(options.theory_time)
        self.budget.running = False  # beside the simulation, theory keeps nobody waiting
        self.theory: futures.Future[None] = futures.Future()

    def work_out_theory(self) -> None:
        """This runs in a thread of its own, beside the simulation."""
        try:
            wanted = assembly.wanted_theory(self.plan, self.asked)
            for dealer, theory in self.theories.items():
                assembly.full_theory(dealer.config, self.budget, theory, wanted)
            self.theory.set_result(None)
        except Exception as error:
            self.theory.set_exception(error)

    def result(self) -> Result:
        tallies = [dealer.tally for dealer in self.dealers]
        theories = [dict(each) for each in self.theories.values()]  # which may yet grow
        attributes = self.scheduler.attributes | ({"stopped": self.stopped} if self.stopped else {})
        result = assembly.simulation(
            self.plan, theories, tallies, self.faults, self.options.shard, attributes, self.asked
        )
        if self.options.output:
            output.save(result, self.options.output)
        if self.options.checkpoints:
            self.options.checkpoints.tidy(zip(self.plan.configs, tallies, strict=True))
        return result

    def is_precise(self, dealer: Dealer) -> bool:
        config, theory = dealer.config, self.theories[dealer]
        target, name = self.options.until_error, self.options.of
        if name:
            judged = [targets.observable_of(name, config)[0]]
        elif theory:  # which knows at what times the MSD is resolved
            judged = list(config.observables[: None if config.rare else 1])
        else:
            return False
        curves = assembly.curves(config, theory, dealer.tally, judged)
        return targets.is_within(target, name, curves, dealer.tally.walkers)

    def stop_if_precise(self, dealer: Dealer) -> None:
        if self.options.until_error and dealer.undealt and self.is_precise(dealer):
            dealer.undealt.clear()
            self.stopped = "target error"

    def warn_of_missed_targets(self) -> None:
        missed = sum(not self.is_precise(dealer) for dealer in self.dealers)
        where = f" at {missed} of {len(self.dealers)} points" if len(self.dealers) > 1 else ""
        if missed:
            warnings.warn(
                f"the walkers ran out before the target error{where}; raise 'walkers' to go on",
                stacklevel=1,
            )

    def finish(self) -> Result:
        scheduler, checkpoints = self.scheduler, self.options.checkpoints
        work = ((each.config.without_trajectories(), each.left) for each in self.dealers)
        try:
            with scheduler.open_pool(work) as pool:
                threading.Thread(target=self.work_out_theory, daemon=True).start()
                for dealer in self.dealers:  # a resumed point may be there already
                    self.stop_if_precise(dealer)
                scheduler.simulate(pool, self.dealers, self.result, self.stop_if_precise)
            self.budget.running = True
            while not (self.theory.done() or scheduler.reason_to_stop()):
                futures.wait([self.theory], POLL_SECONDS)
            if self.theory.done():
                self.theory.result()
        except BaseException:
            if scheduler.has_new_walkers or (checkpoints and checkpoints.folder.exists()):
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
        if scheduler.reason_to_stop() and (unfinished or waiting):
            self.stopped = scheduler.reason_to_stop()
        elif self.options.until_error:
            self.warn_of_missed_targets()
        return self.result()


def _nothing_left(found: Result, before: Plan, plan: Plan, options: Options) -> bool:
    def is_done(part: Result) -> bool:
        is_precise = targets.is_within(options.until_error, options.of, part, part.walkers)
        is_whole = part.tally is not None  # as it is not if it was loaded with `only`, and saved
        return is_whole and (part.complete or is_precise) and not part.attributes["theory_pending"]

    return before.points == plan.points and all(map(is_done, found.parts))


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
    if options.of:
        targets.require_target(options.of, plan.configs[0].with_ranges())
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
            if _nothing_left(found, before, plan, options):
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
        {
            "walkers": max(part.walkers, config.unit),
            "seed": part.attributes["seed"] ^ 1,
            # A finer grid has other cells.
            "observables": tuple(each for each in config.observables if each.name != "fields"),
        }
        for part, config in zip(result.parts, plan.configs, strict=True)
    )
    plan = plan.with_configs(
        [each.model_copy(update=new) for each, new in zip(plan.configs, changes, strict=True)]
    )
    unsaved = dataclasses.replace(options, output=None, shard=Shard(), until_error=None, of=None)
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

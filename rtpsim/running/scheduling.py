"""Keeps a pool's workers busy with the walkers of many points, and stops when told to."""

import collections
import concurrent.futures as futures
import contextlib
import math
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

from rtpsim.config.settings import Config
from rtpsim.results.result import Attribute
from rtpsim.running import pools
from rtpsim.running.batches import Dealer
from rtpsim.running.options import Options
from rtpsim.running.tasks import Outcome, Task

POLL_SECONDS = 0.1
INTERRUPTED = "interrupted"


def _compiled_longest_first(future: "futures.Future[Outcome]") -> float:
    """The time since the last result is put down to the first that is received.

    Failures come last.
    """
    has_failed = future.cancelled() or future.exception()
    return math.inf if has_failed else -future.result().compile_seconds


class Scheduler:
    """It also keeps the account of time and hardware, which goes on from the `earlier` one."""

    def __init__(self, options: Options, earlier: Mapping[str, Attribute], began: float) -> None:
        self.options = options
        self.deadline = began + (options.max_time or math.inf)
        self.simulating = float(earlier.get("simulation_seconds", 0))
        self.compiling = float(earlier.get("compile_seconds", 0))
        names = ("device", "backend", "jax_version")
        self._hardware = {name: str(earlier[name]) for name in names if name in earlier}
        self._notices: set[str] = set()
        self._saved_at, self._received_at = time.monotonic(), math.nan
        self._latest: Dealer | None = None  # that has received walkers

    @property
    def attributes(self) -> dict[str, Attribute]:
        seconds = {"simulation_seconds": self.simulating, "compile_seconds": self.compiling}
        return {**seconds, **self._hardware}

    @property
    def has_new_walkers(self) -> bool:
        return self._latest is not None

    def reason_to_stop(self) -> str:
        if self.options.interrupt.is_set():
            return INTERRUPTED
        return "time limit" if time.monotonic() > self.deadline else ""

    def open_pool(
        self, work: Iterable[tuple[Config, int]]
    ) -> contextlib.AbstractContextManager[pools.Pool]:
        if self.options.scheduler:
            return pools.cluster(self.options.scheduler, self.options.announce)
        return pools.local(self.options.hardware, work)

    def _tasks(
        self, pool: pools.Pool, waiting: collections.deque[Dealer], diffusing: bool
    ) -> Iterator[tuple[Dealer, Task]]:
        """Deals what can be dealt now, from the earliest points. Spent dealers leave the queue."""
        while waiting and not waiting[0].undealt:
            waiting.popleft()
        options, devices = self.options, pool.workers() / pool.sharing  # a core counts as one
        for dealer in waiting:
            if self._latest and not options.until_error:
                dealer.learn_from(self._latest, pool.task_seconds)
            while dealer.ready:
                start, stop = dealer.deal(pool.task_seconds, devices, options.hardware.batch_size)
                task = Task(dealer.config, start, stop, options.hardware, diffusing)._replace(
                    share=math.ceil(dealer.wanted / devices),
                    refinement=options.refinement,
                    checkpoints=options.checkpoints,
                )
                yield dealer, task

    def simulate(
        self,
        pool: pools.Pool,
        dealers: Sequence[Dealer],
        save: Callable[[], object],
        on_walkers: Callable[[Dealer], None] = lambda dealer: None,
    ) -> None:
        """Returns when all walkers are in, or there is a reason to stop."""
        pending: dict[futures.Future[Outcome], Dealer] = {}
        waiting = collections.deque(dealers)
        diffusing = any(dealer.config.model.top_diffusivity for dealer in dealers)
        done = sum(dealer.tally.walkers for dealer in dealers)
        total = sum(dealer.wanted for dealer in dealers)
        while not self.reason_to_stop():
            tasks = self._tasks(pool, waiting, diffusing)
            for _, (dealer, task) in zip(
                range(2 * pool.workers() - len(pending)), tasks, strict=False
            ):
                pending[pool.submit(task)] = dealer
            if not pending:
                return
            finished = futures.wait(pending, POLL_SECONDS, futures.FIRST_COMPLETED).done
            for future in sorted(finished, key=_compiled_longest_first):
                dealer, outcome = pending.pop(future), future.result()
                dealer.receive(outcome)
                if outcome.tally.walkers:
                    done, self._latest = done + outcome.tally.walkers, dealer
                    self.account_for(outcome, pool)
                    on_walkers(dealer)
            self.options.progress(done, total)
            is_due = time.monotonic() - self._saved_at >= self.options.checkpoint_interval
            if self.options.output and is_due:
                save()
                self._saved_at = time.monotonic()

    def account_for(self, outcome: Outcome, pool: pools.Pool) -> None:
        now = time.monotonic()
        elapsed = now - self._received_at
        if math.isnan(elapsed):
            elapsed = outcome.seconds + outcome.compile_seconds
        self._received_at = now
        # Workers overlap, so the time between results counts, less what this one spent on compiling
        # within it.
        compiling = min(max(elapsed - outcome.seconds, 0), outcome.compile_seconds)
        self.compiling += compiling
        self.simulating += elapsed - compiling
        backends = {*self._hardware.get("backend", outcome.backend).split(" and "), outcome.backend}
        self._hardware = {
            "device": pool.description(outcome.device),
            "jax_version": outcome.jax_version,
            "backend": " and ".join(sorted(backends)),
        }
        if outcome.notice and outcome.notice not in self._notices:
            self._notices.add(outcome.notice)
            warnings.warn(outcome.notice, stacklevel=1)

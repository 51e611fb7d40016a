"""Where tasks run: on this machine's devices, or on a Dask cluster."""

import concurrent.futures as futures
import contextlib
import functools
import itertools
import pickle
import queue
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from rtpsim.basics import activity
from rtpsim.config.settings import Config
from rtpsim.errors import InputError, RtpsimError
from rtpsim.running import environment, plugin_files
from rtpsim.running.tasks import Hardware, Outcome, Task

# seconds for which theory may hold Python, while an accelerator waits for its next launch
SHORT_TURN = 2e-4

_arrivals, _this_thread = itertools.count(), threading.local()


class Pool(NamedTuple):
    submit: Callable[[Task], "futures.Future[Outcome]"]
    workers: Callable[[], int]  # how many tasks can run at once just now
    # long enough to hide the cost of a task, short enough to lose little with one
    task_seconds: float
    description: Callable[[str], str]  # given the kind of device
    sharing: float = 1  # how many of its workers take turns on one accelerator


@contextlib.contextmanager
def local(hardware: Hardware, work: Iterable[tuple[Config, int]]) -> Iterator[Pool]:
    """A thread for each core of a CPU. An accelerator has two or more.

    `work` has each config, and how many of its walkers are wanted.
    """
    environment.prepare()
    with activity.doing("starting JAX"):
        from rtpsim.running import worker
        from rtpsim.running.devices import quickest_devices
        from rtpsim.running.layouts import threads_for_an_accelerator

        work = list(work)
        devices = quickest_devices(hardware.device, work)
    on_cpu = devices[0].platform == "cpu"
    if on_cpu:
        count = hardware.threads or max(environment.cores(), len(devices))
    else:
        count = hardware.threads or threads_for_an_accelerator(work) * len(devices)
    free: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for index in range(count):
        free.put(devices[index % len(devices)])

    leaving, has_populations = threading.Event(), threading.Event()

    def run(task: Task) -> Outcome:
        device = free.get()
        if task.config.model.population:
            has_populations.set()
        try:
            return worker.run_task(task, device, leaving)
        finally:
            free.put(device)

    def description(kind: str) -> str:
        several = f"{len(devices)} × " if len(devices) > 1 else ""
        return f"{several}{kind}" + (
            f" ({count} thread{'s' if count > 1 else ''})" if on_cpu else ""
        )

    sharing = 1 if on_cpu else count / len(devices)
    executor = futures.ThreadPoolExecutor(count, "rtpsim")
    usual_turn = sys.getswitchinterval()
    sys.setswitchinterval(usual_turn if on_cpu else min(usual_turn, SHORT_TURN))
    try:
        yield Pool(
            lambda task: executor.submit(run, task), lambda: count, 0.2, description, sharing
        )
    finally:
        sys.setswitchinterval(usual_turn)
        leaving.set()  # Replicas that are under way then save themselves, which is waited for.
        executor.shutdown(wait=has_populations.is_set(), cancel_futures=True)


@functools.cache
def _threads_before_ours() -> int:
    """Those of the workers on this node that come before this one, so that all take different
    devices in turn.
    """
    from distributed import get_worker

    with contextlib.suppress(ValueError):  # outside a worker
        worker = get_worker()
        threads = worker.client.nthreads()
        host = worker.address.rpartition(":")[0]
        on_this_node = (address for address in threads if address.startswith(f"{host}:"))
        return sum(threads[address] for address in on_this_node if address < worker.address)
    return 0


def _run_remotely(task: Task) -> Outcome:
    """Each thread of a worker keeps to one device.

    Under dask-cuda only the first device is the worker's own.
    """
    from rtpsim.running import worker
    from rtpsim.running.devices import devices

    if not hasattr(_this_thread, "number"):
        _this_thread.number = next(_arrivals)
    own = devices(task.hardware.device)[: 1 if "dask_cuda" in sys.modules else None]
    place = _this_thread.number + (_threads_before_ours() if len(own) > 1 else 0)
    return worker.run_task(task, own[place % len(own)])


def _unsealed(plug_ins: dict[str, str], task: bytes) -> Outcome:
    environment.prepare()
    for path, text in plug_ins.items():  # the task may name their classes
        plugin_files.execute(path, text)
    return _run_remotely(pickle.loads(task))


class _Sealed(NamedTuple):
    """A task that runs as it is unpickled.

    Dask's scheduler sees only bytes, and so does not need rtpsim.
    """

    task: Task

    def __reduce__(self) -> tuple[Any, ...]:
        return _unsealed, (plugin_files.loaded, pickle.dumps(self.task))


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "a Dask scheduler needs the extra 'cluster': pip install '.[cluster]'"
        ) from None
    try:
        return Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None


@contextlib.contextmanager
def cluster(
    scheduler: Any, announce: Callable[[str], None] = lambda message: None
) -> Iterator[Pool]:
    """`scheduler` is an address or a Client.

    Dask itself reruns the tasks of a worker that leaves.
    """
    with contextlib.ExitStack() as stack:
        client = (
            stack.enter_context(_connect(scheduler)) if isinstance(scheduler, str) else scheduler
        )
        from distributed import KilledWorker
        from distributed.client import ClosedClientError
        from distributed.comm import CommClosedError

        executor = client.get_executor(pure=False)
        stack.callback(executor.shutdown, wait=False)
        threads, finished = [0], threading.Event()
        stack.callback(finished.set)

        def watch() -> (
            None
        ):  # apart from the driver, which must be able to save while the scheduler is silent
            began, told = time.monotonic(), False
            while not finished.wait(0.5 if threads[0] else 0.05):
                # the last count stands until the next one works
                with contextlib.suppress(Exception):
                    threads[0] = sum(client.nthreads().values())
                is_waiting = not threads[0] and time.monotonic() > began + 1
                if is_waiting and not told:
                    announce("the Dask scheduler has no workers yet; waiting for some")
                told = is_waiting

        threading.Thread(target=watch, daemon=True).start()
        try:
            yield Pool(
                lambda task: executor.submit(pickle.loads, pickle.dumps(_Sealed(task))),
                lambda: max(threads[0], 1),
                1.0,
                lambda kind: f"{kind} (Dask, {threads[0]} threads)",
            )
        except ImportError as error:
            raise RtpsimError(
                f"a Dask worker lacks what this run needs ({error}); install rtpsim there, and "
                "any plug-in package"
            ) from None
        except (futures.CancelledError, KilledWorker, ClosedClientError, CommClosedError) as error:
            raise RtpsimError(
                f"the Dask cluster lost a task ({error!r}); repeat the command to resume"
            ) from None

"""Doing tasks on this machine's cores, or on a Ray cluster. Answers come as they are ready."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager
from pickle import PicklingError
from typing import Any, NamedTuple, TypeVar

from stockgym.errors import InputError, StockgymError

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
"""Each worker has one core. It also makes sums come out the same everywhere."""
KEEP_LARGE_WORKERS = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e18"}
"""Loky would take a worker that grows, as by loading torch, to be leaking, and restart it with a warning."""
TRIES = 2
"""How often a task is begun, if its process dies each time."""

Answer = TypeVar("Answer")


class Died(NamedTuple):
    """The answer of a task that took its process down."""

    reason: str


class _Attempt(NamedTuple):
    """One try at a task."""

    place: int
    number: int


class _Worker:
    """One process. It has a pool of its own, so that its death harms no other worker's task."""

    def __init__(self) -> None:
        self._pool = self._new_pool()

    def submit(self, function: Callable[[Any], Answer], task: Any) -> Future[Answer]:
        """Begin a task, in a new process if the last one died."""
        try:
            future: Future[Answer] = self._pool.submit(function, task)
        except BrokenExecutor:
            self._pool = self._new_pool()
            future = self._pool.submit(function, task)
        return future

    def kill(self) -> None:
        """End the process, whatever it is doing."""
        self._pool.shutdown(kill_workers=True)  # loky does it with psutil, without which it needs pgrep

    @staticmethod
    def _new_pool() -> Any:
        import loky

        environment = ONE_THREAD | KEEP_LARGE_WORKERS
        return loky.ProcessPoolExecutor(1, initializer=_settle_in, initargs=(os.getpid(),), env=environment)


def cores() -> int:
    """How many cores this process may use."""
    import loky

    return int(loky.cpu_count())


def on_cores(
    function: Callable[[Any], Answer], tasks: Sequence[Any], workers: int | None = None
) -> Generator[tuple[int, Answer | Died]]:
    """Do tasks in other processes on this machine. Closing the generator ends those processes.

    Args:
        function: What is called on each task. An error that it raises is raised here.
        tasks: Its arguments.
        workers: How many tasks run at once. By default, one for each core.

    Yields:
        A task's place in `tasks` and its answer, as soon as that is ready.
    """
    count = min(workers or cores(), len(tasks))
    with _holding_ctrl_c():
        every_worker = [_Worker() for _ in range(count)]
    idle = every_worker.copy()
    waiting = deque(_Attempt(place=place, number=1) for place in range(len(tasks)))
    running: dict[Future[Answer], tuple[_Attempt, _Worker]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                attempt = waiting.popleft()
                worker = idle.pop()
                with _holding_ctrl_c():
                    future = worker.submit(function, tasks[attempt.place])
                running[future] = attempt, worker

            for future in wait(running, return_when=FIRST_COMPLETED).done:
                attempt, worker = running.pop(future)
                idle.append(worker)
                error = future.exception()
                if isinstance(error, PicklingError):
                    reason = "it cannot be sent to a worker; define your own classes in a module, not a script"
                    yield attempt.place, Died(reason)
                elif not isinstance(error, BrokenExecutor):
                    yield attempt.place, future.result()
                elif attempt.number < TRIES:
                    waiting.append(_Attempt(place=attempt.place, number=attempt.number + 1))
                else:
                    yield attempt.place, Died("its process died; it may have run out of memory")
    finally:
        with _holding_ctrl_c():
            for worker in every_worker:
                worker.kill()


@contextmanager
def _holding_ctrl_c() -> Iterator[None]:
    """Put off Ctrl-C until this block ends, and keep it from the processes that start in it.

    A terminal sends it to the workers too. One that is still loading Python would print a traceback.
    """
    if os.name != "posix" or threading.current_thread() is not threading.main_thread():
        yield
        return
    from multiprocessing import resource_tracker

    presses = []
    handler = signal.signal(signal.SIGINT, lambda number, _: presses.append(number))
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, ())
    try:
        resource_tracker.ensure_running()  # starting it later would unblock the signal
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        signal.signal(signal.SIGINT, handler)
        if presses:
            signal.raise_signal(signal.SIGINT)


def _settle_in(parent: int) -> None:
    """Leave Ctrl-C and standard output to the parent, and do not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    multiprocessing.set_start_method("spawn", force=True)  # for a task that starts processes of its own
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    if os.name == "posix":  # elsewhere, a process keeps the id of a parent that has gone
        threading.Thread(target=watch, daemon=True).start()


def on_ray(
    function: Callable[[Any], Answer], tasks: Sequence[Any], address: str
) -> Generator[tuple[int, Answer | Died]]:
    """Do tasks on a Ray cluster. Closing the generator cancels those that are left.

    Args:
        function: What is called on each task.
        tasks: Its arguments.
        address: That of a cluster that is running and has stockgym installed.

    Yields:
        A task's place in `tasks` and its answer, as soon as that is ready.
    """
    try:
        import ray
    except ImportError:
        raise StockgymError('a Ray cluster needs the ray extra; in the clone, run: pip install ".[ray]"') from None
    is_new_connection = _connect(ray, address.strip())
    as_remote = ray.remote(num_cpus=1, max_retries=TRIES - 1, runtime_env={"env_vars": ONE_THREAD})
    remote = as_remote(function)
    running = {remote.remote(task): place for place, task in enumerate(tasks)}
    try:
        while running:
            (done,), _ = ray.wait(list(running))
            try:
                answer = ray.get(done)
            except ray.exceptions.RayError as error:
                answer = Died(f"Ray could not finish it: {error}")
            yield running.pop(done), answer
    finally:
        for unfinished in running:
            ray.cancel(unfinished, force=True)
        if is_new_connection:
            ray.shutdown()


def _connect(ray: Any, address: str) -> bool:
    """Make sure that Ray is connected to this address. The result says whether the connection is a new one."""
    if address in ("", "local"):
        raise InputError("give the address of a running Ray cluster, or none to use this machine's cores")
    if address.lower().startswith(("http://", "https://")):
        raise InputError(
            f"{address} is a web address, such as that of Ray's dashboard; give the cluster's own, which `ray start`"
            " prints: usually HOST:6379, or ray://HOST:10001"
        )
    if ray.is_initialized():
        current = ray.get_runtime_context().gcs_address
        if address not in ("auto", current):
            raise InputError(
                f"this process is already connected to the Ray cluster at {current}; give the address 'auto' to use"
                f" that one, or call ray.shutdown() first to use {address}"
            )
        return False
    try:
        ray.init(address, logging_level=logging.ERROR, log_to_driver=False)
    except Exception as error:  # its kind depends on the form of the address, and on Ray's version
        raise StockgymError(f"cannot reach a Ray cluster at {address}: {error}") from None
    return True

"""Runs many independent jobs, on this machine's cores or on a Dask cluster."""

import os
import signal
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import closing, contextmanager
from functools import partial
from typing import Any, Protocol, TypeAlias

from ...base.errors import InputError, JamloopError, RunError, describe, message_of
from ...base.remedies import Message
from ...launch.pipes import ONE_THREAD

Job: TypeAlias = tuple[str, tuple[Any, ...]]
"""A key, and the function's arguments."""

_CLUSTER_PATIENCE = 15  # seconds for which a cluster may have no worker
_JOBS_FOR_A_WORKER = 3  # that are handed out ahead, so that it never waits for the next


class Failure(Message):
    """Stands for the result of a job that raised, or that took its worker down."""


class Pool(Protocol):
    def map(self, function: Callable[..., Any], jobs: Iterable[Job]) -> Iterator[tuple[str, Any]]:
        """Each job's key and result, as they finish."""


@contextmanager
def open_pool(workers: int | None, scheduler: str | None, is_trusted: bool) -> Iterator[Pool]:
    """``is_trusted``: no job has a user's code, which might take its process down."""
    if is_trusted and workers == 1 and not scheduler:
        yield _Here()
        return
    with _safe_path():
        pool = _Cluster(scheduler) if scheduler else _Cores(workers)
        with closing(pool):
            yield pool


@contextmanager
def _safe_path() -> Iterator[None]:
    """Loky's processes would import from the working folder, which may be a stranger's record."""
    was_set = "PYTHONSAFEPATH" in os.environ
    os.environ.setdefault("PYTHONSAFEPATH", "1")
    try:
        yield
    finally:
        if not was_set:
            os.environ.pop("PYTHONSAFEPATH", None)


def guarded(function: Callable[..., Any], *arguments: Any) -> Any:
    """Return the function's result, or a ``Failure`` if it raises."""
    try:
        return function(*arguments)
    except JamloopError as error:
        return Failure(message_of(error))
    except Exception as error:
        return Failure(describe(error))


class _Here:
    """One worker needs no process of its own, which would take a second to start."""

    def map(self, function: Callable[..., Any], jobs: Iterable[Job]) -> Iterator[tuple[str, Any]]:
        return ((key, guarded(function, *arguments)) for key, arguments in jobs)


class _Cores:
    """Loky's workers, unlike multiprocessing's, need no ``__main__`` guard in the caller."""

    def __init__(self, workers: int | None) -> None:
        import loky

        # Compiling makes a worker grow, and loky then replaces it. That is no leak.
        warnings.filterwarnings("ignore", "A worker (was restarted|stopped) while some jobs")
        self._workers = workers or loky.cpu_count()
        self._start = partial(
            loky.ProcessPoolExecutor,
            self._workers,
            initializer=_become_worker,
            initargs=(os.getpid(),),
            env=ONE_THREAD,
        )
        self._executor = self._start()
        self._busy = False

    def map(self, function: Callable[..., Any], jobs: Iterable[Job]) -> Iterator[tuple[str, Any]]:
        waiting = deque(jobs)
        self._busy = True
        while waiting:
            suspects: deque[Job] = deque()
            yield from self._until_broken(
                function, waiting, suspects, _JOBS_FOR_A_WORKER * self._workers
            )
            # A dead worker breaks every job in flight. Alone, only the culprit breaks again.
            while suspects:
                culprits: deque[Job] = deque()
                yield from self._until_broken(function, suspects, culprits, 1)
                yield from ((key, Failure("its worker process died")) for key, _ in culprits)
        self._busy = False

    def close(self) -> None:
        self._executor.shutdown(kill_workers=self._busy)

    def _until_broken(
        self, function: Callable[..., Any], waiting: deque[Job], broken: deque[Job], window: int
    ) -> Iterator[tuple[str, Any]]:
        """Run the ``waiting`` jobs, ``window`` at a time, until they are done or a worker dies.

        The jobs that were in flight then go into ``broken``, and new workers are started.
        """
        running: dict[Future[Any], Job] = {}
        while running or (waiting and not broken):
            while waiting and not broken and len(running) < window:
                key, arguments = waiting.popleft()
                try:
                    future = self._executor.submit(guarded, function, *arguments)
                except BrokenExecutor:
                    broken.append((key, arguments))
                else:
                    running[future] = (key, arguments)
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                key, arguments = running.pop(future)
                try:
                    yield key, future.result()
                except BrokenExecutor:
                    broken.append((key, arguments))
        if broken:
            self.close()
            self._executor = self._start()


def _become_worker(parent: int) -> None:
    """Ctrl-C is for the parent to handle, and a worker must not outlive a killed parent."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


class _Cluster:
    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                "a scheduler needs Dask; install jamloop with the extra [dask]"
            ) from None
        self._dask = distributed
        self._address = address
        try:
            self._client = distributed.Client(
                address, timeout=_CLUSTER_PATIENCE, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise RunError(f"no Dask scheduler answers at {address} ({error})") from None

    def map(self, function: Callable[..., Any], jobs: Iterable[Job]) -> Iterator[tuple[str, Any]]:
        running = {
            self._client.submit(guarded, function, *arguments, pure=False): key
            for key, arguments in jobs
        }
        finished = self._dask.as_completed(list(running), loop=self._client.loop)
        last_seen_workers = time.monotonic()
        while running:
            for future in finished.next_batch(block=False):
                yield running.pop(future), self._result(future)
            time.sleep(0.05)
            if self._has_workers():
                last_seen_workers = time.monotonic()
            elif time.monotonic() > last_seen_workers + _CLUSTER_PATIENCE:
                raise RunError(f"the Dask scheduler at {self._address} is gone, or has no workers")

    def close(self) -> None:
        self._client.close()

    def _has_workers(self) -> bool:
        try:
            return self._client.status == "running" and bool(self._client.nthreads())
        except OSError:
            return False

    def _result(self, future: Any) -> Any:
        if future.cancelled():
            raise RunError(f"the Dask scheduler at {self._address} is gone; run again to resume")
        try:
            return future.result()
        except Exception as error:
            return Failure(describe(error))

"""Locks that tell whether another process is still at work in a folder."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


class Lock:
    """It is released when its holder dies, so a killed run does not block its folder."""

    def __init__(self, path: Path) -> None:
        import filelock  # slow to import, and most nodes take no lock

        self._lock = filelock.FileLock(path, thread_local=False)
        self._held_elsewhere = filelock.Timeout

    def acquire(self) -> bool:
        """False if another process holds it."""
        try:
            self._lock.acquire(blocking=False)
        except self._held_elsewhere:
            return False
        except (OSError, NotImplementedError):
            pass  # not every file system has locks
        return True

    @contextmanager
    def waited_for(self) -> Iterator[None]:
        """Hold the lock within this context, however long it takes to get."""
        with suppress(OSError, NotImplementedError):
            self._lock.acquire(poll_interval=0.1)
        try:
            yield
        finally:
            self.release()

    def release(self) -> None:
        self._lock.release(force=True)

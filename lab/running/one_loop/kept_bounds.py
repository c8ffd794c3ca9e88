"""Keeps the error bounds of a run that has no record, for its verdict to read at the end."""

import tempfile
from collections.abc import Iterator
from typing import IO, Final

import numpy as np

from ....base.arrays import Matrix

_BATCHES_IN_MEMORY: Final = 64
_BYTES_READ_AT_ONCE: Final = 2**18


class KeptBounds:
    """Those of a long run go to the disk, so that memory does not grow with it."""

    def __init__(self) -> None:
        self._latest: list[Matrix] = []
        self._file: IO[bytes] | None = None

    def add(self, bounds: Matrix) -> None:
        self._latest.append(bounds.copy())
        if len(self._latest) > _BATCHES_IN_MEMORY:
            self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115 (see ``close``)
            self._file.writelines(batch.tobytes() for batch in self._latest)
            self._latest = []

    def batches(self) -> Iterator[Matrix]:
        if self._file:
            self._file.seek(0)
            while data := self._file.read(_BYTES_READ_AT_ONCE):
                yield np.frombuffer(data)
        yield from self._latest

    def close(self) -> None:
        if self._file:
            self._file.close()

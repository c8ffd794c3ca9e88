"""The working files of a run. They reach the disk as it goes, so a killed node loses little."""

import shutil
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import BinaryIO, Self

import msgspec
import numpy as np
from msgspec import Struct

from ..attacker.kinds import built_in
from ..attacker.log import Log
from ..attacker.plan import Attack
from ..base.errors import InputError, RunError, foreign_traceback
from ..base.locks import Lock
from ..base.plugins import is_reference
from ..base.settings import Table
from ..base.writing import ANOTHER_FOLDER, write_whole, writing
from ..nodes.journal import Batch, Outcome, Sink
from ..nodes.node import Timing
from ..protocol.messages import Report
from ..theory.certificate import Certificate
from ..theory.linear.targets import Target

FOLDER = ".live"
_ROOM_FOR_OUTCOME = 16 * 2**10  # set aside at the start, so that a full disk can still be told of


class Header(Struct, frozen=True):
    """What the record needs to know of the experiment, apart from the attack."""

    scenario: Table  # with every designed value filled in
    timing: Timing
    certificate: Certificate | None
    targets: list[Target] = []
    deadline_needed: int = 0  # for 99 % of the samples to get past the attack's delay


def prepare_spool(folder: Path) -> None:
    (folder / "outcome").write_bytes(b" " * _ROOM_FOR_OUTCOME)


class Spool:
    """The folder of a run's working files.

    It holds a ``header``, the plant's ``journal`` and ``outcome``, and the jammer's ``log`` and
    ``settings``. Whoever creates it holds its ``lock`` until the record is made.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._files = ExitStack()
        self._unkept: set[str] = set()  # reports for which the disk had no room

    @classmethod
    def create(cls, record: Path, header: Header, attack: Attack | None = None) -> Self:
        """Making the folder is what claims ``record``, should two runs be aimed at it."""
        spool = cls(record / FOLDER)
        try:
            spool.folder.mkdir(mode=0o700)
        except OSError as error:
            reason = "another run is using it" if spool.folder.exists() else error.strerror
            raise InputError(f"cannot write in {record} ({reason})", ANOTHER_FOLDER) from None
        with writing(record):
            (spool.folder / "header").write_bytes(msgspec.json.encode(header))
            prepare_spool(spool.folder)
            if attack is not None:
                (spool.folder / "settings").write_bytes(msgspec.json.encode(attack))
        spool.claim()
        return spool

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._files.close()

    def claim(self) -> bool:
        """False if the process that created this spool is still running in it."""
        lock = Lock(self.folder / "lock")
        self._files.callback(lock.release)
        return lock.acquire()

    def remove(self) -> None:
        self._files.close()  # Windows deletes no open file
        shutil.rmtree(self.folder, ignore_errors=True)

    def discard(self) -> None:
        """For a run that never began: leave the folder free for another try."""
        self.remove()
        with suppress(OSError):
            self.folder.parent.rmdir()

    def keep_traceback(self, error: BaseException) -> None:
        """Of an exception in a user's class, or in ours, for which one line is not enough."""
        with suppress(OSError), (self.folder / "traceback").open("ab") as file:
            file.write(foreign_traceback(error).encode())

    def traceback(self) -> str:
        return self._read("traceback").decode(errors="replace")

    def open_journal(self) -> Sink:
        """Return a function that writes a batch, or the outcome, as a line of JSON."""
        file = self._files.enter_context((self.folder / "journal").open("wb", buffering=0))

        def write(entry: Batch | Outcome) -> None:
            line = msgspec.json.encode(entry, enc_hook=float) + b"\n"
            if isinstance(entry, Outcome):
                with suppress(OSError), (self.folder / "outcome").open("r+b") as reserved:
                    reserved.write(line)
            elif not file.closed:
                try:
                    write_whole(file, line)
                except RunError:
                    file.close()  # nothing may follow half a line
                    raise

        return write

    def open_attack_log(self) -> BinaryIO:
        return self._files.enter_context((self.folder / "log").open("w+b", buffering=0))

    def keep(self, report: Report) -> None:
        """Store a piece of the jammer's log or settings.

        In a local run the jammer's own file is here too, so only a whole one replaces it.
        """
        partial = self.folder / f"{report.name}.received"
        if report.name in self._unkept:
            return
        try:
            with partial.open("ab") as file:
                file.write(report.data)
            if report.last:
                partial.replace(self.folder / report.name)
        except OSError:
            self._unkept.add(report.name)

    def header(self) -> Header:
        return msgspec.json.decode(self._read("header"), type=Header)

    def attack(self) -> Attack | None:
        """None if the jammer has not said. Raises an InputError if it has, in the wrong form."""
        text = self._read("settings")
        if not text:
            return None
        try:
            attack = msgspec.json.decode(text, type=Attack)
        except msgspec.DecodeError as error:
            raise InputError(str(error)) from None
        for part in attack.parts:
            if built_in(part) is None and not is_reference(part.kind):
                raise InputError(f"{part.kind!r} is no kind of attack")
        return attack

    def attack_log(self) -> Log:
        return np.frombuffer(self._read("log"), dtype=np.uint8)

    def journal(self) -> Iterator[Batch | Outcome]:
        decoder: msgspec.json.Decoder[Batch | Outcome] = msgspec.json.Decoder(Batch | Outcome)
        for path in (self.folder / "journal", self.folder / "outcome"):
            if not path.exists():
                continue
            with path.open("rb") as file:
                for line in file:
                    if line.endswith(b"\n"):  # a node that was killed may have left half a line
                        yield decoder.decode(line)

    def _read(self, name: str) -> bytes:
        path = self.folder / name
        return path.read_bytes() if path.exists() else b""

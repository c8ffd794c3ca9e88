"""The working files of a run. They reach the disk as it goes, so a killed node loses little."""

import fcntl
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import BinaryIO, Self

import msgspec
import numpy as np
from msgspec import Struct

from ...attacker.log import Log
from ...attacker.plan import Attack
from ...nodes.journal import Batch, Outcome, Sink
from ...nodes.node import Timing
from ...protocol.messages import Report
from ...theory.certificates.certificate import Certificate
from ...theory.errors import InputError
from ...theory.settings import Table

FOLDER = ".live"


class Header(Struct, frozen=True):
    """What the record needs to know of the experiment, apart from the attack."""

    scenario: Table
    timing: Timing
    certificate: Certificate | None


class Spool:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._files = ExitStack()

    @classmethod
    def create(cls, record: Path, header: Header, attack: Attack | None = None) -> Self:
        """Making the folder is what claims ``record``, should two runs be aimed at it."""
        spool = cls(record / FOLDER)
        try:
            spool.folder.mkdir(mode=0o700)
        except OSError as error:
            reason = "another run is using it" if spool.folder.exists() else error.strerror
            raise InputError(f"cannot write in {record} ({reason}); choose another --out") from None
        (spool.folder / "header").write_bytes(msgspec.json.encode(header))
        held = spool._files.enter_context((spool.folder / "header").open("rb"))
        with suppress(OSError):  # not every file system has locks
            fcntl.flock(held, fcntl.LOCK_EX)
        if attack is not None:
            (spool.folder / "settings").write_bytes(msgspec.json.encode(attack))
        return spool

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._files.close()

    def in_use(self) -> bool:
        """Whether the process that created this spool is still running in it."""
        with (self.folder / "header").open("rb") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                return isinstance(error, BlockingIOError)
        return False

    def discard(self) -> None:
        """For a run that never began: leave the folder free for another try."""
        shutil.rmtree(self.folder)
        with suppress(OSError):
            self.folder.parent.rmdir()

    def open_journal(self) -> Sink:
        file = self._files.enter_context((self.folder / "journal").open("wb"))

        def write(entry: Batch | Outcome) -> None:
            file.write(msgspec.json.encode(entry, enc_hook=float) + b"\n")
            file.flush()

        return write

    def open_attack_log(self) -> BinaryIO:
        return self._files.enter_context((self.folder / "log").open("w+b"))

    def keep(self, report: Report) -> None:
        """In a local run the jammer's own file is here too, so only a whole one replaces it."""
        partial = self.folder / f"{report.name}.received"
        with partial.open("ab") as file:
            file.write(report.data)
        if report.last:
            partial.replace(self.folder / report.name)

    def header(self) -> Header:
        return msgspec.json.decode(self._read("header"), type=Header)

    def attack(self) -> Attack | None:
        try:
            return msgspec.json.decode(self._read("settings"), type=Attack)
        except msgspec.DecodeError:
            return None

    def attack_log(self) -> Log:
        return np.frombuffer(self._read("log"), dtype=np.uint8)

    def journal(self) -> Iterator[Batch | Outcome]:
        decoder: msgspec.json.Decoder[Batch | Outcome] = msgspec.json.Decoder(Batch | Outcome)
        if (path := self.folder / "journal").exists():
            with path.open("rb") as file:
                # A node that was killed may have left half a line.
                yield from (decoder.decode(line) for line in file if line.endswith(b"\n"))

    def _read(self, name: str) -> bytes:
        path = self.folder / name
        return path.read_bytes() if path.exists() else b""

"""Runs one node of a deployment. At the plant, that leaves a record."""

import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

from msgspec import structs

from ...base.errors import InputError, RunError
from ...base.own_code import OwnCode
from ...base.writing import new_folder
from ...launch.bundle import Bundle, is_loopback, read_bundle
from ...launch.config import PlantConfig, references_of
from ...launch.interrupts import Interrupts
from ...launch.node import serve
from ...launch.spool import Spool
from ...nodes.node import Progress
from ...protocol.addresses import Address
from ...protocol.messages import Stop
from ..records.assemble import assemble
from ..results.summary import Summary


class NodeResult(NamedTuple):
    ending: Stop
    traceback: str  # of an exception that ended this node
    record: tuple[Path, Summary] | None = None


def run_deployed(
    folder: Path, out: Path | None, bind: Address | None, say: Callable[[str], None], show: Progress
) -> NodeResult:
    """``folder`` is the node's bundle, ``out`` the plant's record, and ``bind`` where to listen."""
    bundle = read_bundle(folder)
    bundle = structs.replace(bundle, bind=bind or bundle.bind)
    _require_reachable(bundle)
    code = OwnCode.read(references_of(bundle.config), [folder.absolute()])
    with Interrupts(f"the {bundle.role}") as interrupts, code.imported(), ExitStack() as stack:
        if isinstance(bundle.config, PlantConfig):
            record = new_folder(out, bundle.name)
            spool = Spool.create(record, bundle.config.header)
        else:
            record = None
            scratch = stack.enter_context(tempfile.TemporaryDirectory())
            spool = Spool(Path(scratch))
        stack.enter_context(spool)
        ending, started = serve(bundle, spool, interrupts, lambda _: bundle.addresses, say, show)
        result = NodeResult(ending, spool.traceback())
        if record is None:
            return result
        if not started:
            spool.discard()
            return result
        with suppress(OSError):  # on a full disk, assembling says what to do
            code.write(record)
        summary = assemble(spool, ending)
        return result._replace(record=(record, summary))


def _require_reachable(bundle: Bundle) -> None:
    """Many systems resolve their own name to 127.0.1.1, where no other machine could call."""
    if is_loopback(bundle.bind):
        return
    resolved = bundle.bind.resolve()
    if is_loopback(resolved) and any(map(_is_on_another_machine, bundle.addresses.values())):
        raise InputError(
            f"on this machine {bundle.bind.host} means {resolved.host}, which no other can "
            f"reach; give the address to listen on, such as --bind 0.0.0.0:{resolved.port}"
        )


def _is_on_another_machine(address: Address) -> bool:
    try:
        return not is_loopback(address.resolve())
    except RunError:  # this machine would know its own name
        return True

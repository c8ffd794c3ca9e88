"""Runs the node of one bundle."""

import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from msgspec import json, structs

from ...nodes.node import Progress
from ...nodes.on_wire import WireDriver
from ...protocol.addresses import Address
from ...protocol.errors import RunError
from ...protocol.links import Links
from ...protocol.messages import Role, Stop
from ...theory.errors import InputError, describe
from ...theory.plugins import search_in
from ...theory.settings import Table
from ..files import new_folder
from ..interrupts import Interrupts
from ..own_code import OwnCode
from ..records.assemble import assemble
from ..records.spool import Spool
from ..roles import PlantBrief, build_node, hello_of, references_of
from .bundle import CODE_FILE, NODE_FILE, Bundle, is_loopback, read_bundle
from .lifeline import Lifeline, News

Exchange = Callable[[Address], dict[Role, Address]]


def run_deployed(
    folder: Path, out: Path | None, bind: Address | None, say: Callable[[str], None], show: Progress
) -> tuple[Stop, tuple[Path, Table] | None]:
    """How the run ended and, at the plant, its record's folder and summary."""
    bundle = _open(folder)
    bundle = structs.replace(bundle, bind=bind or bundle.bind)
    _require_reachable(bundle)
    code = OwnCode.read(references_of(bundle.brief), [folder.absolute()])
    with Interrupts(f"the {bundle.role}") as interrupts, code.imported(), ExitStack() as stack:
        if isinstance(bundle.brief, PlantBrief):
            record = new_folder(out, bundle.name)
            spool = Spool.create(record, bundle.brief.header)
        else:
            record, spool = None, Spool(Path(stack.enter_context(tempfile.TemporaryDirectory())))
        ending, started = _serve(bundle, spool, interrupts, lambda _: bundle.addresses, say, show)
        if record is None:
            return ending, None
        if not started:
            spool.discard()
            return ending, None
        code.write(record)
        return ending, (record, assemble(record, ending))


def run_supervised(folder: Path, spool: Path) -> Stop:
    """As one of a local run's four processes. The launcher assembles the record."""
    bundle = _open(folder)
    code = json.decode((spool / CODE_FILE).read_bytes(), type=OwnCode)
    with Interrupts(f"the {bundle.role}") as interrupts, code.imported():
        lifeline = Lifeline(interrupts)
        ending, _ = _serve(
            bundle,
            Spool(spool),
            interrupts,
            lifeline.exchange,
            say=lambda _: None,
            show=lambda status: lifeline.tell(News(status=status)),
        )
        lifeline.tell(News(ending=ending))
    return ending


def _open(folder: Path) -> Bundle:
    bundle = read_bundle(folder)
    search_in(folder.absolute())
    return bundle


def _serve(
    bundle: Bundle,
    spool: Spool,
    interrupts: Interrupts,
    exchange: Exchange,
    say: Callable[[str], None],
    show: Progress,
) -> tuple[Stop, bool]:
    with spool:
        links = None
        try:
            node = build_node(bundle.brief, spool)
            links = Links(bundle.role, bundle.keys)
            addresses = exchange(links.listen(bundle.bind))
        except Exception as error:
            if links:
                links.close({})
            known = isinstance(error, RunError | InputError)
            unfit = f"the {bundle.role} cannot be built from its {NODE_FILE}: {describe(error)}"
            return Stop("failed", str(error) if known else unfit), False
        for peer in links.peers:
            links.add_peer(peer, addresses[peer])

        def watch() -> Stop | None:
            if driver.started and (status := node.status()):
                show(status | {"steps": node.timing.steps})
            return interrupts.look()

        driver = WireDriver(node, links, watch, spool.keep, interrupts.disarm)
        return driver.run(hello_of(bundle.brief), say), driver.started


def _require_reachable(bundle: Bundle) -> None:
    """Many systems resolve their own name to 127.0.1.1, where no other machine could call."""
    if is_loopback(bundle.bind) or not is_loopback(numeric := bundle.bind.resolve()):
        return
    for address in bundle.addresses.values():
        try:
            far = not is_loopback(address.resolve())
        except RunError:
            far = True
        if far:
            raise InputError(
                f"on this machine {bundle.bind.host} means {numeric.host}, which no other can "
                f"reach; give the address to listen on, such as --bind 0.0.0.0:{numeric.port}"
            )

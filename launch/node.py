"""Runs the node of one bundle."""

import math
import sys
from collections.abc import Callable
from pathlib import Path

from msgspec import json

from ..base.errors import JamloopError, describe
from ..base.own_code import OwnCode
from ..nodes.drivers.on_wire import WireDriver
from ..nodes.node import Progress
from ..protocol.addresses import Address
from ..protocol.links import Links
from ..protocol.messages import Role, Stop
from .bundle import CODE_FILE, NODE_FILE, Bundle, read_bundle
from .config import build_node
from .interrupts import Interrupts
from .pipes import LauncherPipe, NodeReport
from .spool import Spool

Exchange = Callable[[Address], dict[Role, Address]]
# The launcher introduces the nodes once all are listening, so a longer wait would be in vain.
_REACH_SECONDS = 10.0


def run_supervised(folder: Path, spool: Path, far_apart: bool) -> Stop:
    """As one of a launcher's four processes. The launcher assembles the record."""
    bundle = read_bundle(folder)
    code = json.decode((spool / CODE_FILE).read_bytes(), type=OwnCode)
    with Interrupts(f"the {bundle.role}") as interrupts, code.imported(), Spool(spool) as files:
        pipe = LauncherPipe(interrupts)
        ending, _ = serve(
            bundle,
            files,
            interrupts,
            pipe.exchange,
            say=lambda _: None,
            show=lambda status: pipe.tell(NodeReport(status=status)),
            wait=_REACH_SECONDS if far_apart else math.inf,
        )
        pipe.tell(NodeReport(ending=ending))
    return ending


def serve(
    bundle: Bundle,
    spool: Spool,
    interrupts: Interrupts,
    exchange: Exchange,
    say: Callable[[str], None],
    show: Progress,
    wait: float = math.inf,
) -> tuple[Stop, bool]:
    """How the run ended, and whether it had begun. ``exchange`` trades our address for all four."""
    links = None
    try:
        node = build_node(bundle.config, spool, _tell_user)
        links = Links(bundle.role, bundle.keys, bundle.hello(), node.timing.network.timeout)
        addresses = exchange(links.listen(bundle.bind))
    except Exception as error:
        if links:
            links.close()
        spool.keep_traceback(error)
        unfit = f"the {bundle.role} cannot be built from its {NODE_FILE}: {describe(error)}"
        return Stop("failed", str(error) if isinstance(error, JamloopError) else unfit), False
    for peer in links.peers:
        links.add_peer(peer, addresses[peer])

    def watch() -> Stop | None:
        if driver.started and (status := node.status()):
            show(status)
        return interrupts.look()

    driver = WireDriver(node, links, watch, spool.keep, interrupts.disarm, spool.keep_traceback)
    return driver.run(say, min(wait, node.timing.network.wait)), driver.started


def _tell_user(text: str) -> None:
    """Standard error reaches the user from a launcher's node too, even over ssh."""
    print(text, file=sys.stderr, flush=True)

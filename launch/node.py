"""Runs the node of one bundle."""

import math
import sys
import warnings
from collections.abc import Callable
from pathlib import Path

from msgspec import json

from ..base.errors import JamloopError, describe
from ..base.own_code import OwnCode
from ..nodes.drivers.on_wire import WireDriver
from ..nodes.node import Node, Progress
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
            warn=lambda text: pipe.tell(NodeReport(warning=text)),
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
    warn: Callable[[str], None] = warnings.warn,
) -> tuple[Stop, bool]:
    """Run the bundle's node. Returns how the run ended, and whether it had begun.

    ``exchange`` trades our address for all four. ``say`` gets news of the meeting, ``show`` the
    run's progress, and ``warn`` any warning from building the node.
    """
    links = None
    try:
        node = _build(bundle, spool, warn)
        links = Links(bundle.role, bundle.keys, bundle.hello(), node.timing.network.timeout)
        addresses = exchange(links.listen(bundle.bind))
    except Exception as error:
        if links:
            links.close()
        spool.keep_traceback(error)
        if isinstance(error, JamloopError):
            reason = str(error)
        else:
            reason = f"the {bundle.role} cannot be built from its {NODE_FILE}: {describe(error)}"
        return Stop("failed", reason), False
    for peer in links.peers:
        links.add_peer(peer, addresses[peer])

    def watch() -> Stop | None:
        status = node.status() if driver.started else None
        if status:
            show(status)
        return interrupts.look()

    driver = WireDriver(node, links, watch, spool.keep, interrupts.disarm, spool.keep_traceback)
    ending = driver.run(say, min(wait, node.timing.network.wait))
    return ending, driver.started


def _build(bundle: Bundle, spool: Spool, warn: Callable[[str], None]) -> Node:
    """Three nodes build one scheme. Their warnings are passed on, so a launcher shows each once."""
    with warnings.catch_warnings(record=True) as caught:
        node = build_node(bundle.config, spool, _tell_user)
    for warning in caught:
        warn(str(warning.message))
    return node


def _tell_user(text: str) -> None:
    """Standard error reaches the user from a launcher's node too, even over ssh."""
    print(text, file=sys.stderr, flush=True)

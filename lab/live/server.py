"""Serves the live page on loopback, from a thread of the launcher.

How it works. Twenty times a second the server reads what the run has written, and sends each viewer
the news over a WebSocket. A viewer gets no more until it says that it has drawn them, so one that
is slow or stuck costs nothing and skips ahead later. Every address needs the token. The WebSocket,
which is the only way to jam, must also come from the page's own origin.
"""

import asyncio
import hmac
import secrets
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any, Final, NamedTuple, Self

import msgspec
from bokeh.util.paths import static_path
from msgspec import Struct
from tornado import httpserver, netutil, web, websocket

from ...base.json_text import from_json, to_json
from ...base.settings import Table
from ...launch.spool import FOLDER
from ..experiment.experiment import Experiment
from .feed import Feed, State
from .labels import Labels
from .manual_jammer import Command, ManualJammer
from .plots import plots_for

_HERE: Final = Path(__file__).parent
_FILES: Final = {
    "/": (_HERE / "page.html", "text/html"),
    "/page.css": (_HERE / "page.css", "text/css"),
    "/page.js": (_HERE / "page.js", "text/javascript"),
    "/bokeh.js": (static_path() / "js" / "bokeh.min.js", "text/javascript"),
}
_TICK_SECONDS: Final = 0.05
_LAST_WORD_SECONDS: Final = 2.0


class _Setup(Struct, frozen=True):
    """What a viewer is told once."""

    name: str
    scheme: str
    caption: str
    inputs_via_jammer: bool
    certificate: str  # what it proves, in words; empty if there is none
    has_limits: bool
    most_points: int
    plots: Any


class _Ending(Struct, frozen=True):
    reason: str
    verdict: str = ""
    safety: str = ""


class _Update(Struct, omit_defaults=True):
    setup: _Setup | None = None
    points: list[Table] = []
    state: State | None = None
    ending: _Ending | None = None


class _Run(NamedTuple):
    setup: _Setup
    feed: Feed
    jammer: ManualJammer


class LivePage:
    """It serves from entering to leaving, and can be entered before the run is designed."""

    def __init__(self) -> None:
        self._sockets = netutil.bind_sockets(0, "127.0.0.1")
        self.token = secrets.token_urlsafe(16)
        self.origin = f"http://127.0.0.1:{self._sockets[0].getsockname()[1]}"
        self.address = f"{self.origin}/?token={self.token}"
        self.viewers: set[_Viewer] = set()
        self.run: _Run | None = None
        self._ending: _Ending | None = None
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve()), daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if self._ending is None:
            self.end(f"failed: {error}" if isinstance(error, Exception) else "interrupted")
        self._thread.join(_LAST_WORD_SECONDS)

    def follow(self, experiment: Experiment, folder: Path, labels: Labels) -> None:
        """The run is about to begin in ``folder``."""
        feed = Feed(experiment, folder / FOLDER)
        certificate = experiment.design.certificate
        setup = _Setup(
            name=experiment.name,
            scheme=experiment.scheme_name,
            caption=labels.caption,
            inputs_via_jammer=experiment.timing.inputs_via_jammer,
            certificate=certificate.claim() if certificate else "",
            has_limits=bool(experiment.safe),
            most_points=feed.most_points,
            plots=plots_for(experiment, labels),
        )
        self.run = _Run(setup, feed, ManualJammer(experiment, folder / FOLDER))

    def end(self, reason: str, verdict: str = "", safety: str = "") -> None:
        """Tell the viewers, and stop serving. Their pages stay as they are."""
        self._ending = _Ending(reason, verdict, safety)

    async def _serve(self) -> None:
        routes: list[Any] = [(url, _File, {"page": self}) for url in _FILES]
        routes.append(("/socket", _Viewer, {"page": self}))
        app = web.Application(routes, log_function=lambda _: None, websocket_max_message_size=1000)
        server = httpserver.HTTPServer(app)
        server.add_sockets(self._sockets)
        ending = None
        while ending is None:
            ending = self._ending
            if self.run:
                self.run.feed.catch_up()
            for viewer in list(self.viewers):
                viewer.update(ending)
            await asyncio.sleep(_TICK_SECONDS)
        server.stop()
        for viewer in list(self.viewers):
            viewer.close()
        if self.run:
            self.run.jammer.close()


def _require_token(handler: web.RequestHandler, page: LivePage) -> None:
    given = handler.get_query_argument("token", "")
    if not hmac.compare_digest(given.encode(), page.token.encode()):
        raise web.HTTPError(403, reason="Forbidden: use the whole address that jamloop printed")


class _File(web.RequestHandler):
    def initialize(self, page: LivePage) -> None:
        self._page = page

    def get(self) -> None:
        _require_token(self, self._page)
        path, kind = _FILES[self.request.path]
        self.set_header("Content-Type", f"{kind}; charset=utf-8")
        self.set_header("Referrer-Policy", "no-referrer")
        self.set_header("X-Frame-Options", "DENY")
        self.write(path.read_bytes().replace(b"{{ token }}", self._page.token.encode()))


class _Viewer(websocket.WebSocketHandler):
    def initialize(self, page: LivePage) -> None:
        self._page = page
        self._name = secrets.token_hex(8)
        self._is_drawing = False
        self._is_holding = False
        self._state_sent: State | None = None
        self._points_sent = 0

    def prepare(self) -> None:
        _require_token(self, self._page)
        if self.request.headers.get("Origin") != self._page.origin:
            raise web.HTTPError(403)

    def open(self, *_: str, **__: str) -> None:
        self.set_nodelay(True)
        self._page.viewers.add(self)

    def on_close(self) -> None:
        self._page.viewers.discard(self)
        if self._is_holding:
            self._handle(Command("release"))

    def on_message(self, message: str | bytes) -> None:
        with suppress(msgspec.DecodeError):
            self._handle(from_json(message, Command))

    def update(self, ending: _Ending | None) -> None:
        """Send whatever is new. A viewer that is still drawing is told only of the end."""
        if self._is_drawing and not ending:
            return
        news = _Update(ending=ending)
        run = self._page.run
        state = run.feed.state() if run else None
        if run and state != self._state_sent:
            if self._state_sent is None:
                news.setup = run.setup
            news.points = run.feed.points_since(self._points_sent)
            news.state = state
            self._state_sent = state
            self._points_sent = run.feed.points_made
        if news.state or ending:
            self._is_drawing = True
            with suppress(websocket.WebSocketClosedError):
                sending = self.write_message(to_json(news).decode())
                # Looking at its exception keeps asyncio from printing it, if the viewer has left.
                sending.add_done_callback(lambda sent: sent.cancelled() or sent.exception())

    def _handle(self, command: Command) -> None:
        if command.action == "next":
            self._is_drawing = False
        elif self._page.run:
            if command.action != "burst":
                self._is_holding = command.action == "hold"
            self._page.run.jammer.handle(command, self._name)

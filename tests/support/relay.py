"""A TCP relay on loopback, which breaks its connections as a real network would."""

import json
import socket
import struct
import threading
from contextlib import suppress
from pathlib import Path


class Relay:
    """Stands between ``sender`` and ``receiver``. After each ``every`` bytes it breaks the link.

    A reset swallows what was in flight. A silent death swallows everything, and closes nothing.
    """

    def __init__(self, sender, receiver, every, silently=False, most=4, lab="lab"):
        self.breaks, self._every, self._silently, self._most = 0, every, silently, most
        self._server = socket.create_server(("127.0.0.1", 0))
        self._sockets = [self._server]
        path = Path(lab, sender, "node.json")
        bundle = json.loads(path.read_text())
        self._target = ("127.0.0.1", bundle["addresses"][receiver]["port"])
        bundle["addresses"][receiver]["port"] = self._server.getsockname()[1]
        path.write_text(json.dumps(bundle))
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        for each in self._sockets:
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                near = self._server.accept()[0]
                try:
                    far = socket.create_connection(self._target)
                except OSError:
                    near.close()
                    continue
                self._sockets += [near, far]
                dead = threading.Event()
                for pair in ((near, far, dead, True), (far, near, dead, False)):
                    pair[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._pump, args=pair, daemon=True).start()

    def _pump(self, source, sink, dead, counts):
        passed = 0
        with suppress(OSError):
            while data := source.recv(65536):
                passed += len(data)
                if (
                    counts
                    and passed > self._every
                    and self.breaks < self._most
                    and not dead.is_set()
                ):
                    self.breaks += 1
                    dead.set()
                    if not self._silently:
                        break
                if not dead.is_set():
                    sink.sendall(data)
        if dead.is_set() and self._silently:
            return
        for each in (source, sink):
            with suppress(OSError):
                each.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                each.shutdown(socket.SHUT_RD)
                each.close()

"""A jammer written from docs/reference/protocol.md alone: ``python foreign_jammer.py BUNDLE``.

It imports nothing of jamloop. It runs in lockstep, and jams every sample in steps 100 to 119.
"""

import json
import secrets
import sys
import time
from pathlib import Path

import msgpack
import zmq
from zmq.auth.thread import ThreadAuthenticator

JAMMED = range(100, 120)

bundle = json.loads(Path(sys.argv[1], "node.json").read_text())
keys = bundle["keys"]
peers = ["plant", "controller", "trigger"]
role_of_key = {keys["public"][role]: role for role in peers}
token = secrets.token_hex(8)
context = zmq.Context()


class OnlyPeers:
    def callback(self, domain, key):
        return key.decode() in role_of_key


class Link:
    def __init__(self, role):
        self.socket = context.socket(zmq.DEALER)
        self.socket.curve_secretkey = keys["secret"].encode()
        self.socket.curve_publickey = keys["public"]["jammer"].encode()
        self.socket.curve_serverkey = keys["public"][role].encode()
        self.socket.routing_id = token.encode()
        self.socket.connect("tcp://{host}:{port}".format(**bundle["addresses"][role]))
        self.echo = ""  # the peer's token, which our hello sends back
        self.admitted = False  # the peer has sent back ours
        self.admits_us = False
        self.frames = []  # all that we have sent
        self.confirmed = 0  # how many of those the peer has
        self.received = 0
        self.known = 0  # how many frames the peer says that it has sent

    def send(self, *message):
        self.frames.append(msgpack.packb([len(self.frames) + 1, *message]))
        self.socket.send(self.frames[-1])

    def beat(self):
        if not self.admits_us:
            self.socket.send(
                msgpack.packb(["hello", 3, bundle["run_digest"], "", token, self.echo])
            )
        if self.admitted:
            counts = [len(self.frames), self.received, self.known > self.received]
            self.socket.send(msgpack.packb(["heartbeat", *counts]))

    def take(self, frame):
        """The message in the frame, if it is the next one."""
        if frame[0] == "hello":
            self.echo = frame[4]
            if frame[5] == token:
                self.admitted = True
        elif frame[0] == "heartbeat":
            _, sent, self.confirmed, missing = frame
            self.known = max(self.known, sent)
            self.admits_us = True
            if missing:
                for unconfirmed in self.frames[self.confirmed :]:
                    self.socket.send(unconfirmed)
        elif frame[0] == self.received + 1:
            self.received += 1
            return frame[1:]
        return None


def react(message):
    """Returns whether the run is over."""
    if message[0] == "index" and message[1] in JAMMED:
        waiting = peers if bundle["brief"]["acks"] else ["controller", "trigger"]
        for role in waiting:
            links[role].send("silence", message[1])
    elif message[0] == "index":
        links["trigger"].send(*message)
        links["controller"].send(*message)
    elif message[0] in ("ack", "silence", "inputs"):
        links["plant"].send(*message)
    elif message[0] == "stop":
        part = {"kind": "intervals", "settings": {"intervals": [[JAMMED.start, JAMMED.stop]]}}
        links["plant"].send("report", "settings", json.dumps({"parts": [part]}).encode(), True)
        steps = message[3] or 0
        log = bytes(step in JAMMED for step in range(steps))
        links["plant"].send("report", "log", log, True)
    return message[0] == "stop"


authenticator = ThreadAuthenticator(context)
authenticator.start()
authenticator.configure_curve_callback("*", OnlyPeers())
inbox = context.socket(zmq.ROUTER)
inbox.curve_secretkey = keys["secret"].encode()
inbox.curve_server = True
inbox.router_handover = True
inbox.bind("tcp://{host}:{port}".format(**bundle["bind"]))
links = {role: Link(role) for role in peers}

ready = False
over = False
beat_at = 0.0
give_up = time.monotonic() + bundle["brief"]["timing"]["network"]["wait"]
while time.monotonic() < give_up:
    plant_has_everything = links["plant"].confirmed == len(links["plant"].frames)
    if over and plant_has_everything:
        break
    if time.monotonic() > beat_at:
        beat_at = time.monotonic() + 0.1
        for link in links.values():
            link.beat()
    if not ready and all(link.admitted and link.admits_us for link in links.values()):
        ready = True
        links["plant"].send("ready")
    if inbox.poll(100):
        _, frame = inbox.recv_multipart(copy=False)
        sender = role_of_key[frame.get("User-Id")]
        message = links[sender].take(msgpack.unpackb(frame.bytes))
        if message:
            over = over or react(message)
            give_up = time.monotonic() + bundle["brief"]["timing"]["network"]["timeout"]
for link in links.values():
    link.beat()
authenticator.stop()
context.destroy(linger=300)
sys.exit(0 if over else "the run did not come to an end")

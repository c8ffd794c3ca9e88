"""Four hosts and a switch, each in a network namespace of its own."""

import os
import shutil
import subprocess
import time
from contextlib import ExitStack

import pytest

from jamloop.protocol.messages import NODES


def _run(*command, text=None):
    subprocess.run(command, input=text, text=True, check=True, capture_output=True)


class Lab(ExitStack):
    hosts = {role: f"10.77.0.{i}:5601" for i, role in enumerate(NODES, start=1)}  # noqa: RUF012

    def build(self):
        if not shutil.which("ip"):
            pytest.skip("network namespaces need iproute2")
        try:
            switch = self._add("switch")
            _run("ip", "-n", switch, "link", "add", "hub", "up", "type", "bridge")
        except subprocess.CalledProcessError as error:
            pytest.skip(f"network namespaces are not allowed here: {error.stderr.strip()}")
        for role, address in self.hosts.items():
            host = self._add(role)
            cable = ("type", "veth", "peer", "name", "eth0", "netns", host)
            _run("ip", "-n", switch, "link", "add", role, *cable)
            _run("ip", "-n", switch, "link", "set", role, "master", "hub", "up")
            _run("ip", "-n", host, "address", "add", f"{address.split(':')[0]}/24", "dev", "eth0")
            for device in ("eth0", "lo"):
                _run("ip", "-n", host, "link", "set", device, "up")

    def start(self, processes):
        return {role: processes.node(role, prefix=self.inside(role)) for role in NODES}

    def plug(self, role, state):
        """At the switch, so that the host just hears nothing."""
        _run("ip", "-n", self._name("switch"), "link", "set", role, state)

    def delay(self, role, milliseconds, jitter, folder):
        """Both ways between this host and the switch. Not every kernel has netem."""
        if not shutil.which("wirefilter"):
            pytest.skip("delay needs vde-switch and vde-wirefilter")
        link, near, far = ("ip", "-n", self._name("switch"), "link"), f"a{role}", f"b{role}"
        _run(*link, "add", f"c{role}", "up", "type", "bridge")
        _run(*link, "set", role, "master", f"c{role}")
        for tap, bridge in ((near, f"c{role}"), (far, "hub")):
            _run(*self.inside("switch"), "ip", "tuntap", "add", tap, "mode", "tap")
            _run(*link, "set", tap, "master", bridge, "up")
        self._start("vde_switch", "--hub", "--tap", near, "--sock", folder / role)
        while not (folder / role / "ctl").exists():
            time.sleep(0.05)
        self._start(
            "wirefilter", "-v", f"{folder / role}:tap://{far}", "-d", f"{milliseconds}+{jitter}"
        )

    def _start(self, *command):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        command = [*self.inside("switch"), *command]
        self.callback(
            self.enter_context(subprocess.Popen(command, stdin=subprocess.PIPE, **quiet)).kill
        )

    def lose_packets(self, role, percent):
        self.filter(role, f"numgen random mod 100 < {percent} counter drop")

    def filter(self, role, rule):
        if not shutil.which("nft"):
            pytest.skip("packet loss needs nftables")
        rules = (
            f"table inet loss {{ chain input {{ type filter hook input priority 0; {rule}; }}; }}"
        )
        _run(*self.inside(role), "nft", "-f", "-", text=rules)

    def packets_lost(self, role):
        rules = subprocess.check_output([*self.inside(role), "nft", "list", "ruleset"], text=True)
        return int(rules.partition("packets ")[2].split()[0])

    def _name(self, role):
        return f"jamloop-{os.getpid()}-{role}"

    def inside(self, role):
        return "ip", "netns", "exec", self._name(role)

    def _add(self, role):
        _run("ip", "netns", "add", self._name(role))
        self.callback(_run, "ip", "netns", "delete", self._name(role))
        return self._name(role)

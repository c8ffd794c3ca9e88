"""What `jamloop deploy` writes, and what it refuses."""

import json
from pathlib import Path

import pytest

from jamloop.protocol.messages import NODES
from support.commands import deploy, refusal, sets


def test_a_bundle_holds_only_what_its_role_may_know():
    secrets = {"plant.x0": [0.123456, 0, 0, 0], "attack.intervals": [[4321, 4325]], "seed": 987654}
    deploy("reactor", *sets(secrets))
    texts = {role: Path("lab", role, "node.json").read_text() for role in NODES}

    def knowing(secret):
        return [role for role, text in texts.items() if secret in text]

    assert knowing("0.123456") == knowing("987654") == ["plant"]
    assert knowing("[4321,4325]") == ["jammer"]
    assert "jammer" not in knowing("-3.5708")
    for role, text in texts.items():
        assert knowing(json.loads(text)["keys"]["secret"]) == [role]
    assert not any(path.stat().st_mode & 0o077 for path in Path("lab").rglob("*"))


@pytest.mark.parametrize(
    ("hosts", "words"),
    [
        ({"plant": "rig"}, "HOST:PORT"),
        ({"plant": "0.0.0.0:5601"}, "--bind plant"),
        ({"plant": "127.0.0.1:5601"}, "cannot reach the plant"),
        ({"plant": "desk:2"}, "two roles are at desk:2"),
        ({"jamer": "desk:9"}, "did you mean jammer?"),
    ],
)
def test_addresses_that_cannot_work_are_refused(hosts, words):
    hosts = {role: f"desk:{port}" for port, role in enumerate(NODES, start=1)} | hosts
    places = [word for entry in hosts.items() for word in ("--host", "=".join(entry))]
    assert words in refusal("deploy", "--out", "lab", *places)
    assert not Path("lab").exists()

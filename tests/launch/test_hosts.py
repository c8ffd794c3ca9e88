"""What --host takes."""

import pytest

from jamloop.launch.ssh import Host
from support.commands import refusal


@pytest.mark.parametrize(
    "host", ["-oProxyCommand=id", "a;id", "$(id)", "a b", "-x@rig", "rig:99999", ""]
)
def test_a_host_is_never_an_option_or_a_command(host):
    assert "is not [USER@]HOST" in refusal("run", "--host", f"plant={host}")


def test_the_forms_of_a_host():
    assert Host.parse("pi@rig.lab:5601") == Host("pi@rig.lab", 5601)
    assert Host.parse("[fd00::7]").command("agent")[-3:] == ["--", "fd00::7", "jamloop agent"]

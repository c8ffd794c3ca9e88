"""Checks that a planned attack can be recorded, and can be run against this scheme."""

from ...attacker.plan import Attack
from ...base.errors import InputError
from ...base.plugins import is_reference
from ...base.toml_text import require_storable
from ...protocol.quantizer import Grid


def require_runnable(attack: Attack, grid: Grid, sends_acks: bool, authenticates: bool) -> None:
    for part in attack.parts:
        if is_reference(part.kind):
            require_storable(part.settings, "attack")
        require_storable(part.effect, "attack")
    attack.effects(seed=0, grid=grid)  # building them checks their keys
    if attack.forges and not (sends_acks or authenticates):
        raise InputError(
            "without ACKs the sensor cannot learn which index the decoder took, so a forged "
            "one would split them; keep control.acks, or set control.authenticate = true"
        )

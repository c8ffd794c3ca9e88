"""The verdict on an attack that is not run: what the certificate promises, whatever a run does."""

from typing import NamedTuple

import numpy as np

from ....attacker import log as attack_log
from ....attacker.log import Log
from ....attacker.plan import Attack, Lateness, jammer_seed
from ....base.arrays import Flags
from ....launch.spool import Header
from ....nodes.node import Timing
from .assumptions import burst_beyond
from .decision import Verdict, decide
from .losses import Assessment, assess, may_diverge
from .other_plants import doubts_from_bound
from .premises import Premises


class Check(NamedTuple):
    losses: Assessment
    verdict: Verdict


def check_schedule(header: Header, attack: Attack, log: Log, duty: float | None = None) -> Check:
    """``log`` is the attack's, as if every step were sampled. ``duty`` is that of the budget.

    Every jammed step counts as a lost sample, which is the worst case.
    """
    premises = Premises(header)
    lost = _worst_losses(attack, log, header.timing, header.scenario["seed"])
    losses = assess(premises, lost, duty)
    broken = premises.beyond_certificate + burst_beyond(premises.certificate, losses.longest_burst)
    if premises.certificate:
        broken += unconfirmed_of_plant(premises)
        broken += _unconfirmed_of_attack(premises, attack, log, losses.longest_burst)
        broken += _unconfirmed_of_sizes(premises, losses.peak_bound)
    if broken:
        losses = losses.without_promises()
    return Check(losses, decide(premises, losses, broken))


def _worst_losses(attack: Attack, log: Log, timing: Timing, seed: int) -> Flags:
    # Inputs that are jammed undo their sample, and a forged index with no tag is a lost one.
    lost: Flags = log & (attack_log.ANY_ATTACK & ~attack_log.ACK) > 0
    lateness = Lateness.of(attack, timing, jammer_seed(seed))
    if lateness:
        lost |= lateness.pattern(range(len(lost)))
    if timing.deadline_steps:  # a loss costs all the steps of its deadline
        lost = np.convolve(lost, np.ones(timing.deadline_steps))[: len(lost)] > 0
    return lost


def unconfirmed_of_plant(premises: Premises) -> list[str]:
    """The assumptions on the plant that the scenario alone does not confirm."""
    found = []
    if np.abs(premises.plant.x0).max() > premises.x0_bound:
        found.append("x0 is outside x0_bound")
    if premises.plant.model:
        found.append("only a finished run shows whether plant.model keeps to its linear model")
    return found


def _unconfirmed_of_attack(premises: Premises, attack: Attack, log: Log, burst: int) -> list[str]:
    found = []
    if attack.adaptive:
        found.append("the attack adapts to the traffic, which only a run shows")
    if premises.timing.network.realtime:
        found.append("only a run shows what real time loses or delays")
    if (log & attack_log.FORGING).any() and not premises.control.get("authenticate"):
        found.append("indices are forged, and control.authenticate is off")
    if (log & attack_log.INPUT).any() and burst > premises.timing.horizon:
        found.append(f"inputs may run out unless control.horizon is {burst} or more")
    # Until the first inputs arrive the actuator applies 0, which is the plan only with no setpoint.
    if log[0] & attack_log.INPUT and premises.targets:
        found.append("the first inputs are jammed, so the actuator starts with no plan")
    return found


def _unconfirmed_of_sizes(premises: Premises, peak_bound: float | None) -> list[str]:
    """The assumptions on the size of x, u and y that do not follow from the certified bound."""
    certificate = premises.certificate
    assert certificate
    if peak_bound is None:
        return []  # nothing is promised
    found = [
        f"only a run shows whether {doubt}" for doubt in doubts_from_bound(premises, peak_bound)
    ]
    state_bound = certificate.state_gain * peak_bound + certificate.state_offset
    error_is_bounded = not may_diverge(peak_bound, premises.x0_bound)
    if error_is_bounded and may_diverge(state_bound, premises.x0_bound):
        found.append(
            "the error stays bounded, but x itself may pass the size at which a run is stopped"
        )
    return found

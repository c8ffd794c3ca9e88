"""Holds an experiment's attack against its certificate, without running it."""

from typing import NamedTuple

import numpy as np

from ...attacker import log as attack_log
from ...attacker.budget import Assessment, assess, may_diverge
from ...attacker.log import Log
from ...attacker.plan import Lateness, jammer_seed
from ...theory.linear.arithmetic import peak
from ..experiment.experiment import Experiment
from ..results.verdict import Incidents, Verdict, broken_assumptions, verdict_on
from .jammed_steps import attack_log_of


class Check(NamedTuple):
    log: Log  # as if every step were sampled
    losses: Assessment
    verdict: Verdict


def check_schedule(experiment: Experiment, duty: float | None = None) -> Check:
    """Every jammed step counts as a lost sample, which is the worst case."""
    certificate, plant = experiment.design.certificate, experiment.plant
    log = attack_log_of(experiment, by_running=False)
    # Inputs that are jammed undo their sample, and a forged index with no tag is a lost one.
    jammed = log & (attack_log.ANY_ATTACK & ~attack_log.ACK) > 0
    if lateness := Lateness.of(experiment.attack, experiment.timing, jammer_seed(plant.setup.seed)):
        jammed |= lateness.pattern(range(len(jammed)))
    if lag := experiment.timing.lag:  # a loss costs all the steps of its deadline
        jammed = np.convolve(jammed, np.ones(lag))[: len(jammed)] > 0
    losses = assess(jammed, certificate, plant.model.x0_bound, duty)
    broken = broken_assumptions(certificate, plant.keys, losses.longest_burst, Incidents())
    if certificate:
        broken += unconfirmed_of_plant(experiment) + _unconfirmed_of_run(experiment, log, losses)
    losses = losses.without_promises() if broken else losses
    return Check(log, losses, verdict_on(certificate, plant.keys, losses, broken))


def unconfirmed_of_plant(experiment: Experiment) -> list[str]:
    plant = experiment.plant
    findings = [
        (peak(plant.setup.x0) > plant.model.x0_bound, "x0 is outside x0_bound"),
        (
            plant.keys.model,
            "only a finished run shows whether plant.model keeps to its linear model",
        ),
    ]
    return [text for is_so, text in findings if is_so]


def _unconfirmed_of_run(experiment: Experiment, log: Log, losses: Assessment) -> list[str]:
    model, certificate = experiment.plant.model, experiment.design.certificate
    assert certificate
    burst, bound = losses.longest_burst, losses.peak_bound
    inputs_jammed = (log & attack_log.INPUT).any()
    # Until the first inputs arrive the actuator applies 0, which is the plan only with no setpoint.
    starts_with_no_plan = log[0] & attack_log.INPUT and experiment.design.targets
    only_x_is_in_doubt = not may_diverge(bound, model.x0_bound)
    findings = [
        (experiment.attack.adaptive, "the attack adapts to the traffic, which only a run shows"),
        (experiment.timing.network.realtime, "only a run shows what real time loses or delays"),
        (model.input_range is not None, "only a run shows whether an input reaches its limit"),
        (
            (log & attack_log.FORGING).any() and not experiment.loop.authenticate,
            "indices are forged, and control.authenticate is off",
        ),
        (
            inputs_jammed and burst > experiment.loop.horizon,
            f"inputs may run out unless control.horizon is {burst} or more",
        ),
        (starts_with_no_plan, "the first inputs are jammed, so the actuator starts with no plan"),
        (
            bound
            and only_x_is_in_doubt
            and may_diverge(certificate.state_gain * bound, model.x0_bound),
            "the error stays bounded, but x itself may pass the size at which a run is stopped",
        ),
    ]
    return [text for is_so, text in findings if is_so]

"""The old form of ``results/verdict/of_schedule.py``, until its last user has switched."""

from typing import Any

from ..experiment.experiment import Experiment
from ..results.verdict import of_schedule
from .jammed_steps import attack_log_of


def check_schedule(experiment: Experiment, duty: float | None = None) -> Any:
    log = attack_log_of(experiment, by_running=False)
    return log, *of_schedule.check_schedule(experiment.header(), experiment.attack, log, duty)

"""The old form of ``results/verdict/so_far.py``, until its last user has switched."""

from ..experiment.experiment import Experiment
from ..results.verdict import so_far


def VerdictSoFar(experiment: Experiment) -> so_far.VerdictSoFar:
    return so_far.VerdictSoFar(experiment.header())

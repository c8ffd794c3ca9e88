"""What a designed scheme can tell about its own margin. No node imports this."""

from typing import NamedTuple

import numpy as np

from ...base.arrays import Matrix
from ..linear.model import Model
from ..margins.switched import Channel, SwitchedLoop
from ..scheme import Design
from .registry import BUILT_IN, companion_of


class ProvedProbability(NamedTuple):
    """Independent losses of up to this probability leave the loop stable in mean square."""

    value: float
    method: str


class Analysis:
    """Each default says "nothing is known", which is the answer for a user's class.

    A built-in scheme ``X`` has a subclass ``XAnalysis`` in the ``analysis.py`` of its folder.
    """

    certifies_longer_deadlines: bool = False
    """Whether the same design may be certified for any deadline up to its τ_max."""

    loss_modes: tuple[str, ...] = ()
    """The values of ``control.on_loss`` that the scheme takes."""

    def __init__(self, model: Model, design: Design, deadline: int) -> None:
        self.model = model
        self.design = design
        self.deadline = deadline  # in steps; 0 if there is none

    def switched_loop(self, plant: Model, channel: Channel) -> SwitchedLoop | None:
        """Return the loop around the true ``plant``; None unless it is linear and unquantized."""
        return None

    @property
    def feedback_gain(self) -> Matrix | None:
        """K, if the scheme predicts through losses so that A + BK is its closed loop."""
        return None

    def proved_probability(self) -> ProvedProbability | None:
        """Return what a proof of the scheme's own gives, apart from its certificate."""
        return None

    @property
    def longest_exact_burst(self) -> int | None:
        """The longest burst before a constant of jamloop's own changes what the scheme does.

        A break beyond it is a fault of the arithmetic, and not of the scheme. None means no limit.
        """
        return None


class StateFeedbackAnalysis(Analysis):
    """For a scheme with u = K x̂ at every step, where the model moves x̂ on through a loss."""

    @property
    def feedback_gain(self) -> Matrix:
        return np.array(self.design.control["K"], dtype=float)


def analysis_of(name: str, model: Model, design: Design, deadline: int) -> Analysis:
    """Return the analysis of the scheme that ``control.scheme`` names."""
    if name not in BUILT_IN:
        return Analysis(model, design, deadline)
    module = companion_of(name, "analysis")
    kind: type[Analysis] = getattr(module, f"{BUILT_IN[name].class_name}Analysis")
    return kind(model, design, deadline)

"""Random losses, as a Markov chain."""

from typing import NamedTuple

import numpy as np

from ...base.arrays import Matrix


class LossChain(NamedTuple):
    """At each step the chain moves, and then the sample is lost with the chance of its state."""

    transitions: Matrix  # from the state of the row to that of the column
    losses: Matrix

    @classmethod
    def independent(cls, probability: float) -> "LossChain":
        return cls(np.ones((1, 1)), np.array([probability]))

    def every(self, steps: int) -> "LossChain":
        """The chain as samples see it that are this many steps apart."""
        return self._replace(transitions=np.linalg.matrix_power(self.transitions, steps))

    @property
    def persistence(self) -> float:
        """The r for which a burst lasts k steps or more with a chance of about rᵏ."""
        return float(np.abs(np.linalg.eigvals(self.transitions * self.losses)).max())

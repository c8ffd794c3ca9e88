"""What a verdict rests on that is known before the run."""

from functools import cached_property

import numpy as np

from ....launch.spool import Header
from ....theory.certificate import ProvedShare, proved_share, proved_share_in_bursts
from ....theory.linear.model import Model
from ....theory.schemes.registry import box_sizes_of, traits_of
from ...scenario.deviations import covers_mismatch, input_end, is_gaussian
from ...scenario.past_inputs import PastInputs
from ..header import plant_keys
from .assumptions import beyond_certificates, is_uncertain


class Premises:
    """Read from the run's header. A sweep judges many runs by one of these."""

    def __init__(self, header: Header) -> None:
        self.certificate = header.certificate
        self.timing = header.timing
        self.targets = header.targets
        self.plant = plant_keys(header)
        self.x0_bound = self.plant.largest_x0  # the proofs use no bound for each entry
        self.control = header.scenario["control"]
        self.traits = traits_of(self.control["scheme"])
        self.box_sizes = box_sizes_of(self.control["scheme"])
        self.is_uncertain = is_uncertain(self.plant)
        self.beyond_certificate = beyond_certificates(self.plant, self.certificate)
        self._allowed_duties: dict[int, float] = {}

    @cached_property
    def proved_share(self) -> ProvedShare | None:
        return proved_share(self.certificate) if self.certificate else None

    def allowed_duty(self, longest_burst: int) -> float:
        """Return the share of lost steps that the certificate allows, in bursts up to this length.

        Rounding can make it lower than ``max_duty``. Where the bound on rounding is too coarse to
        prove any share, it is ``max_duty``, and the verdict rests on its peak bound alone.
        """
        certificate = self.certificate
        assert certificate
        if self.proved_share is None:
            return certificate.max_duty
        if longest_burst not in self._allowed_duties:
            proved = proved_share_in_bursts(certificate, longest_burst) or 0.0
            self._allowed_duties[longest_burst] = min(proved, certificate.max_duty)
        return self._allowed_duties[longest_burst]

    @cached_property
    def sensor_and_actuator(self) -> Model:
        """A model with the plant's C, bounds and input limits.

        Its A and B are zero: discretizing needs SciPy, which a deployed plant does not import.
        """
        plant = self.plant
        C = PastInputs(plant).output_matrix()
        states = C.shape[1]
        inputs = len(plant.B[0])
        return Model(
            A=np.zeros((states, states)),
            B=np.zeros((states, inputs)),
            C=C,
            dt=plant.dt,
            x0_bound=self.x0_bound,
            disturbance=float(np.max(plant.disturbance)),
            noise=float(np.max(plant.noise)),
            input_limit=input_end("input_limit", plant.input_limit, inputs),
            input_min=input_end("input_min", plant.input_min, inputs),
            input_max=input_end("input_max", plant.input_max, inputs),
        )

    @cached_property
    def plant_is_as_told(self) -> bool:
        """Whether the simulated A, B and random noise are within what the scheme allows for."""
        if is_gaussian(self.plant):
            return False
        if not self.plant.mismatch:
            return True
        return self.traits.uses_uncertainty and covers_mismatch(self.plant)

"""The ellipsoid scheme's part of ``[control]``. The numbers are those of docs/ellipsoid.md."""

from typing import Any

import msgspec

from ...base.settings import Fraction, NonNegative, Table
from ..keys import SchemeKeys


class Keys(SchemeKeys, frozen=True, kw_only=True):
    family = "ellipsoid"

    Q: Any = None  # LQR's weight on the state,
    R: Any = None  # and on the input
    lambda_: Fraction | None = msgspec.field(default=None, name="lambda")  # λ in (4)
    mu: Fraction | None = None  # μ in (2)
    sigma: NonNegative = 0.05  # σ in the trigger (6),
    tolerance: NonNegative | None = None  # and the bound below which it rests
    witness: Table | None = None  # what the certificate is checked from

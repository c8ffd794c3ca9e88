"""jamloop: a testbed for self-triggered, quantized control under denial of service.

The names in ``__all__`` are the public API (docs/api.md). Everything else may change.
"""

from .attacker.strategies.base import Strategy
from .launch.api import design, run
from .launch.records.record import Record, Trace, load_record
from .launch.scenario.scenario import Scenario
from .launch.studies.sweep import Sweep, sweep
from .nodes.physics import Plant
from .protocol.errors import RunError
from .theory.certificates.certificate import Certificate
from .theory.errors import InputError
from .theory.model import Model
from .theory.schemes.base import Design, Scheme

__all__ = [
    "Certificate",
    "Design",
    "InputError",
    "Model",
    "Plant",
    "Record",
    "RunError",
    "Scenario",
    "Scheme",
    "Strategy",
    "Sweep",
    "Trace",
    "design",
    "load_record",
    "run",
    "sweep",
]

"""jamloop: a testbed for self-triggered, quantized control under denial of service.

The names in ``__all__`` are the public API (docs/reference/python.md). Everything else may change.
"""

from .attacker.effect import Effect
from .attacker.strategy import Strategy
from .base.errors import InputError, JamloopError, RunError
from .functions import design, margin, run
from .lab.margin.result import Margin
from .lab.records.record import Record, load_record
from .lab.results.trace import Trace
from .lab.scenario.scenario import Scenario
from .lab.studies.sweep import Sweep, sweep
from .nodes.plants.interface import Plant
from .theory.certificate import Certificate
from .theory.linear.model import Model
from .theory.scheme import Design, Scheme

__version__ = "0.4.0"

__all__ = [
    "Certificate",
    "Design",
    "Effect",
    "InputError",
    "JamloopError",
    "Margin",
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
    "margin",
    "run",
    "sweep",
]

"""What a scheme can do, as far as that is known before it is designed."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Template:
    """The lines that ``jamloop init`` adds to its commented scenario for one scheme."""

    plant: str = ""
    control: str = ""


@dataclass(frozen=True, kw_only=True)
class Traits:
    """A built-in scheme states these beside its keys. The defaults serve a user's class."""

    most_states: int = 100
    """The largest model, with its past inputs, for which its design ends in good time."""

    uses_uncertainty: bool = False
    """Whether its design and its error bound allow for ``plant.uncertainty``."""

    uses_input_limits: bool = False
    """Whether it knows where the actuator saturates."""

    uses_each_entry: bool = False
    """Whether it uses a bound for each entry of x₀, w and v, and not only the largest."""

    follows_fallback: bool = False
    """Whether its error bound still holds after the actuator has applied its fallback."""

    learning_key: str | None = None
    """The key of ``[control]`` that, if true, has it learn from overflows."""

    takes_deadline: bool = False
    """Whether it can run under ``control.deadline``. Its rules are then ``DeadlineRules``."""

    has_lqr_gain: bool = False
    """Whether K is by default the LQR gain for the cost that a run reports."""

    controls_from_estimate: bool = True
    """Whether u is worked out from an estimate of x. If not, figures show y and u instead."""

    template: Template | None = None
    """What ``jamloop init`` writes for it; None if that command does not offer it."""

"""The commented scenario that ``jamloop init`` writes, for each of the main schemes."""

from pathlib import Path
from typing import Final

_GAINS: Final = """\
# Q = [1.0, 1.0]          # LQR weights: a number, a diagonal or a matrix
# R = 1.0
# K = [-2.4, -1.9]        # or your own gain, for u = K x̂ (MATLAB's has the opposite sign)
"""
_SETPOINTS: Final = "# setpoints = [[1000, 0.5]]   # from step 1000 on, hold y at 0.5\n"
_UNCERTAINTY: Final = "uncertainty = 0.05        # proofs cover any plant that is 5 % off\n"
_SAMPLING: Final = """\
# levels = 101            # N, the cells on each output's axis
# tau_max = 20            # the most steps between two samples
"""
_INTEGRAL: Final = "# integral = true         # remove any steady error\n"

_CHOICE: Final = """\
# `jamloop init --scheme NAME` starts you on another scheme: linear for your own controller, robust
# for a proof on a plant that is not its model, ellipsoid for few bits, or lqg as a baseline.
"""

# What each adds to [plant], and to [control].
SCHEMES: Final = {
    "robust": (
        _UNCERTAINTY,
        "burst = 20                # the most losses in a row that it must bear\n"
        + _GAINS
        + _SETPOINTS,
    ),
    "linear": (
        f"# {_UNCERTAINTY.replace('  ', '', 1)}",
        "pid = { kp = 20.0, ki = 10.0, kd = 6.0, filter = 0.05 }   # from r − y to u\n"
        '# controller = { time = "continuous", A = 0, B = 1, C = 4, D = 8 }   # instead of that\n'
        '# on_loss = "hold"        # run on the last sample; or "freeze", or "zero"\n' + _SETPOINTS,
    ),
    "ellipsoid": ("", _SAMPLING + _GAINS + _SETPOINTS + _INTEGRAL),
    "lqg": ("", _GAINS + _SETPOINTS + _INTEGRAL),
    "standard": ("", _SAMPLING + _GAINS),
    "deadbeat": ("", _SAMPLING + _GAINS),
}


def template_for(scheme: str) -> str:
    of_plant, of_control = SCHEMES[scheme]
    own = f'{of_plant}\n{_CHOICE}[control]\nscheme = "{scheme}"\n{of_control}'
    return Path(__file__).with_suffix(".toml").read_text(encoding="utf-8").replace("{own}", own)

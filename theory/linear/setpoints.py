"""Finds the steady state for each setpoint, or says why there is none."""

from collections.abc import Sequence
from typing import Any, Final

import numpy as np
from msgspec import structs
from scipy import linalg

from ...base.arrays import Matrix, as_array, require_rising_steps
from ...base.errors import InputError, errors_at
from .balance import balanced_units
from .control_law import input_ends
from .model import Model
from .targets import Target

MAX_SETPOINTS: Final = 100_000
_NEGLIGIBLE: Final = 1e-9


def tracked_outputs(model: Model, tracked: Sequence[int | str] | None) -> list[int]:
    """The rows of C that ``control.tracked`` names, by "y1" or 1 for the first. By default, all."""
    rows = {f"y{row + 1}": row for row in range(model.outputs)}
    if tracked is None:
        return list(rows.values())
    names = [f"y{str(name).removeprefix('y')}" for name in tracked]
    has_repeats = len(set(names)) < len(names)
    if not names or has_repeats or any(name not in rows for name in names):
        raise InputError(
            f"control.tracked must list different outputs, counted from 1 to {model.outputs} as in "
            'the trace: [1] or ["y1"] is the first'
        )
    return [rows[name] for name in names]


def find_targets(
    model: Model, setpoints: Any, tracked: Sequence[int | str] | None = None
) -> list[Target]:
    """A target for each setpoint. An output that is not tracked rests wherever that puts it."""
    chosen = tracked_outputs(model, tracked)
    if setpoints is None or setpoints == []:
        return []
    rows = _checked_rows(setpoints, model.outputs, chosen)
    steady_states = _SteadyStates(structs.replace(model, C=model.C[chosen]))
    targets = []
    for number, (step, *wanted) in enumerate(rows.tolist(), start=1):
        with errors_at(f"control.setpoints, row {number}"):
            x, u = steady_states.solve(np.array(wanted))
        y = model.C @ x
        y[chosen] = wanted  # exactly, and not to within rounding
        targets.append(Target(int(step), y.tolist(), x.tolist(), u.tolist()))
    return targets


def _checked_rows(setpoints: Any, outputs: int, chosen: list[int]) -> Matrix:
    """Each row as a step and the chosen outputs. The user may also have listed every output."""
    rows = as_array("control.setpoints", setpoints)
    lists_every_output = rows.ndim == 2 and rows.shape[1] == 1 + outputs
    if lists_every_output and len(chosen) < outputs:
        columns = [0] + [1 + output for output in chosen]
        rows = rows[:, columns]
    if rows.ndim != 2 or rows.shape[1] != 1 + len(chosen) or len(rows) > MAX_SETPOINTS:
        names = ", ".join(f"y{i + 1}" for i in chosen)
        raise InputError(
            f"control.setpoints must be a list of at most {MAX_SETPOINTS} rows, each with a step "
            f"and a value for every output that is tracked: [[step, {names}], …]"
        )
    require_rising_steps("control.setpoints", rows[:, 0])
    return rows


class _SteadyStates:
    """Solves x = A x + B u and y = C x. Of several solutions it takes the one of least input.

    Each (x, u) at which the plant can rest is a mix of the columns of one basis. So the unknown
    is that mix.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._units = balanced_units(model)
        scaled = self._units.model(model)
        n = model.states

        equations = np.hstack([scaled.A - np.eye(n), scaled.B])
        lengths = np.linalg.norm(equations, axis=1, keepdims=True)
        self._basis = linalg.null_space(equations / np.where(lengths > 0, lengths, 1), 1e-12)

        # From a mix to the outputs, each as a share of its usual size; and back.
        self._output_sizes = np.abs(scaled.C).sum(axis=1) + 1e-300
        self._to_outputs = scaled.C @ self._basis[:n] / self._output_sizes[:, None]
        self._from_outputs = linalg.pinv(self._to_outputs, atol=_NEGLIGIBLE)
        # The mixes that show in no output. The product is a projection, with values of 0 or 1.
        self._unseen = linalg.null_space(self._from_outputs @ self._to_outputs, 0.5)

    def solve(self, y: Matrix) -> tuple[Matrix, Matrix]:
        """The state and the input at which the plant rests with these outputs."""
        n = self._model.states
        wanted = y / self._output_sizes
        mix = self._from_outputs @ wanted
        reached = self._to_outputs @ mix
        if np.abs(reached - wanted).max() > 1e-6 * np.abs(wanted).max():
            raise InputError(self._unreachable(reached * self._output_sizes))
        if self._unseen.size:  # use that freedom to make the input least
            inputs = self._basis[n:]
            mix -= self._unseen @ linalg.pinv(inputs @ self._unseen, atol=1e-12) @ inputs @ mix
        x, u = np.split(self._basis @ mix, [n])
        if u.any():
            self._require_within_limits(u)
        return x * self._units.scale, u

    def _require_within_limits(self, u: Matrix) -> None:
        lowest, highest = input_ends(self._model)
        key = "input_min and input_max" if self._model.input_limit is None else "input_limit"
        for i in range(len(u)):
            if u[i] <= lowest[i] or u[i] >= highest[i]:
                raise InputError(
                    f"holding it takes u{i + 1} = {u[i]:.4g}, and by plant.{key} it lies between "
                    f"{lowest[i]:g} and {highest[i]:g}; choose another setpoint, or widen the limit"
                )

    def _unreachable(self, nearest: Matrix) -> str:
        """Why the plant cannot rest at a setpoint, in words."""
        model = self._model
        if model.outputs > model.inputs:
            cause = f"it has {model.outputs} outputs, and too few inputs to set each by itself"
            cause += " (control.tracked can leave some free)"
        else:
            cause = "it has a zero at s = 0 (z = 1), so no constant input holds some output"
        values = ", ".join(f"{value:.9g}" for value in nearest.round(12) + 0.0)
        return f"the plant cannot rest there: {cause}. The nearest outputs that it can are {values}"

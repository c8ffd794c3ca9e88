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
    names = rows if tracked is None else [f"y{str(name).removeprefix('y')}" for name in tracked]
    if not names or len(set(names)) < len(names) or not set(names) <= rows.keys():
        raise InputError(
            f"control.tracked must list different outputs, counted from 1 to {model.outputs} as in "
            'the trace: [1] or ["y1"] is the first'
        )
    return [rows[name] for name in names]


def find_targets(
    model: Model, setpoints: Any, tracked: Sequence[int | str] | None = None
) -> list[Target]:
    """An output that is not tracked is wanted wherever the steady state puts it."""
    chosen = tracked_outputs(model, tracked)
    if setpoints is None or setpoints == []:
        return []
    rows = as_array("control.setpoints", setpoints)
    if rows.ndim == 2 and rows.shape[1] == 1 + model.outputs > 1 + len(chosen):
        rows = rows[:, [0, *(1 + row for row in chosen)]]
    if rows.ndim != 2 or rows.shape[1] != 1 + len(chosen) or len(rows) > MAX_SETPOINTS:
        outputs = ", ".join(f"y{i + 1}" for i in chosen)
        raise InputError(
            f"control.setpoints must be a list of at most {MAX_SETPOINTS} rows, each with a step "
            f"and a value for every output that is tracked: [[step, {outputs}], …]"
        )
    require_rising_steps("control.setpoints", rows[:, 0])
    solver, targets = _SteadyStates(structs.replace(model, C=model.C[chosen])), []
    for number, (step, *y) in enumerate(rows.tolist(), start=1):
        with errors_at(f"control.setpoints, row {number}"):
            x, u = solver.solve(np.array(y))
        at_rest = model.C @ x
        at_rest[chosen] = y
        targets.append(Target(int(step), at_rest.tolist(), x.tolist(), u.tolist()))
    return targets


class _SteadyStates:
    """Solves x = A x + B u and y = C x. Of several solutions it takes the one of least input."""

    def __init__(self, model: Model) -> None:
        self._model, self._units = model, balanced_units(model)
        scaled, n = self._units.model(model), model.states
        # The states and inputs in which the plant can rest, and the outputs that it shows there.
        at_rest = np.hstack([scaled.A - np.eye(n), scaled.B])
        lengths = np.linalg.norm(at_rest, axis=1, keepdims=True)
        self._resting = linalg.null_space(at_rest / np.where(lengths > 0, lengths, 1), 1e-12)
        self._output_sizes = np.abs(scaled.C).sum(axis=1) + 1e-300
        self._shown = scaled.C @ self._resting[:n] / self._output_sizes[:, None]
        self._inverse = linalg.pinv(self._shown, atol=_NEGLIGIBLE)
        self._unseen = linalg.null_space(self._inverse @ self._shown, 0.5)

    def solve(self, y: Matrix) -> tuple[Matrix, Matrix]:
        n, wanted = self._model.states, y / self._output_sizes
        mix = self._inverse @ wanted
        if np.abs(self._shown @ mix - wanted).max() > 1e-6 * np.abs(wanted).max():
            raise InputError(self._unreachable(self._shown @ mix * self._output_sizes))
        if self._unseen.size:
            inputs = self._resting[n:]
            mix -= self._unseen @ linalg.pinv(inputs @ self._unseen, atol=1e-12) @ inputs @ mix
        x, u = np.split(self._resting @ mix, [n])
        lowest, highest = input_ends(self._model)
        for i in np.flatnonzero((u <= lowest) | (u >= highest)) if u.any() else ():
            key = "input_min and input_max" if self._model.input_limit is None else "input_limit"
            raise InputError(
                f"holding it takes u{i + 1} = {u[i]:.4g}, and by plant.{key} it lies between "
                f"{lowest[i]:g} and {highest[i]:g}; choose another setpoint, or widen the limit"
            )
        return x * self._units.scale, u

    def _unreachable(self, nearest: Matrix) -> str:
        model = self._model
        if model.outputs > model.inputs:
            cause = f"it has {model.outputs} outputs, and too few inputs to set each by itself"
            cause += " (control.tracked can leave some free)"
        else:
            cause = "it has a zero at s = 0 (z = 1), so no constant input holds some output"
        values = ", ".join(f"{value:.9g}" for value in nearest.round(12) + 0.0)
        return f"the plant cannot rest there: {cause}. The nearest outputs that it can are {values}"

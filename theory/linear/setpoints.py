"""Finds the steady state for each setpoint, or says why there is none."""

from typing import Any, Final

import numpy as np
from scipy import linalg

from ...base.arrays import Matrix, as_array
from ...base.errors import InputError, errors_at
from .balance import balanced_units
from .model import Model
from .targets import Target

MAX_SETPOINTS: Final = 100_000
_NEGLIGIBLE: Final = 1e-9


def find_targets(model: Model, setpoints: Any) -> list[Target]:
    if setpoints is None or setpoints == []:
        return []
    rows = as_array("control.setpoints", setpoints)
    if rows.ndim != 2 or rows.shape[1] != 1 + model.outputs or len(rows) > MAX_SETPOINTS:
        outputs = ", ".join(f"y{i + 1}" for i in range(model.outputs))
        raise InputError(
            f"control.setpoints must be a list of at most {MAX_SETPOINTS} rows, each with a step "
            f"and a value for every output: [[step, {outputs}], …]"
        )
    steps = rows[:, 0]
    if (steps % 1).any() or not 0 <= steps[0] <= steps[-1] < 2**53 or (np.diff(steps) <= 0).any():
        raise InputError("control.setpoints: the steps must be whole numbers that rise, from 0 on")
    solver, targets = _SteadyStates(model), []
    for number, (step, *y) in enumerate(rows.tolist(), start=1):
        with errors_at(f"control.setpoints, row {number}"):
            x, u = solver.solve(np.array(y))
        targets.append(Target(int(step), y, x.tolist(), u.tolist()))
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
        limit = self._model.input_limit
        if limit is not None and (np.abs(u) >= limit).any():
            worst = int((np.abs(u) / limit).argmax())
            raise InputError(
                f"holding it takes u{worst + 1} = {u[worst]:.4g}, and plant.input_limit is "
                f"{limit[worst]:g}; choose a smaller setpoint, or raise the limit"
            )
        return x * self._units.scale, u

    def _unreachable(self, nearest: Matrix) -> str:
        model = self._model
        if model.outputs > model.inputs:
            cause = f"it has {model.outputs} outputs, and too few inputs to set each by itself"
        else:
            cause = "it has a zero at s = 0 (z = 1), so no constant input holds some output"
        values = ", ".join(f"{value:.9g}" for value in nearest.round(12) + 0.0)
        return f"the plant cannot rest there: {cause}. The nearest outputs that it can are {values}"

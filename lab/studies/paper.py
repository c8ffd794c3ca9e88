"""The paper's four experiments on the batch reactor, and whether each of its claims holds.

The paper gives neither its observer gains nor x₀, so these runs use the built-in reactors'.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any, Final, NamedTuple

from ...base.writing import new_folder
from ..experiment.experiment import prepare
from ..records.record import Record, result_of
from ..results.result import Result
from ..results.summary import Summary
from ..running.local import run_experiment, run_unrecorded
from ..scenario.scenario import Scenario

STEPS: Final = 400
SIGMA, SMALL_SIGMA, LEVELS = 0.0343, 0.0193, 101
SCHEMES: Final = {"standard": "reactor", "deadbeat": "reactor-deadbeat"}
FEW_LEVELS: Final = {"standard": 31, "deadbeat": 11}
# Its attacks obey κ = 1 with these ν, and cost these many samples; it certifies these duties.
NU: Final = {"standard": 44, "deadbeat": 36}
LOST: Final = {"standard": 10, "deadbeat": 12}
DUTY: Final = {"standard": 0.0042, "deadbeat": 0.0056}

_LONG_STEPS: Final = 20_000


class Claim(NamedTuple):
    experiment: str
    claim: str
    result: str
    holds: bool
    certified: bool  # whether every setting behind it meets the paper's own 1/N ≤ σ < 1/α


class Setting(NamedTuple):
    scheme: str
    levels: int = LEVELS
    sigma: float = SIGMA
    attacked: bool = False

    @property
    def certified(self) -> bool:
        return self.sigma >= 1 / self.levels

    @property
    def label(self) -> str:
        return f"N = {self.levels}, σ = {self.sigma}" + ("" if self.certified else " (uncertified)")

    def scenario(self, **control: Any) -> Scenario:
        attack = {"kind": "greedy", "kappa": 1, "nu": NU[self.scheme]} if self.attacked else {}
        control = {
            "levels": self.levels,
            "sigma": self.sigma,
            "certified": self.certified,
        } | control
        changes = {f"control.{key}": value for key, value in control.items()}
        return (
            Scenario.load(SCHEMES[self.scheme]).with_attack(attack).set(changes | {"steps": STEPS})
        )


def by_levels(scheme: str) -> list[Setting]:
    return [Setting(scheme, FEW_LEVELS[scheme]), Setting(scheme)]


def by_sigma(scheme: str) -> list[Setting]:
    return [Setting(scheme, FEW_LEVELS[scheme], sigma) for sigma in (SMALL_SIGMA, SIGMA)]


@dataclass
class Study:
    """Runs each setting when it is first asked for, and keeps its record under ``folder``."""

    folder: Path

    def result(self, setting: Setting) -> Result:
        name = (
            f"{setting.scheme}-N{setting.levels}-sigma{setting.sigma}" + "-dos" * setting.attacked
        )
        place = self.folder / "runs" / name
        if not place.exists():
            run_experiment(prepare(setting.scenario()), new_folder(place, name), processes=False)
        return result_of(Record(place))

    @cached_property
    def duty_by_sigma(self) -> dict[str, dict[float, float]]:
        sigmas = [0.01 + 0.003 * i for i in range(13)]
        return {s: {sigma: _duty(s, sigma=sigma) for sigma in sigmas} for s in SCHEMES}

    @cached_property
    def duty_by_wait(self) -> dict[str, dict[float, float]]:
        waits = (1, 2, 5, 10, 20, 30, 40)
        return {s: {wait: _duty(s, tau_max=wait) for wait in waits} for s in SCHEMES}

    def claims(self) -> list[Claim]:
        groups = (self._levels, self._sigma, self._attacks, self._duties)
        return [claim for group in groups for claim in group()]

    def _summaries(self, settings: list[Setting]) -> list[Summary]:
        return [self.result(setting).summary for setting in settings]

    def _levels(self) -> Iterator[Claim]:
        for scheme in SCHEMES:
            settings = by_levels(scheme)
            (few, many), sound = self._summaries(settings), settings[0].certified
            both = f"at N = {FEW_LEVELS[scheme]} and {LEVELS}"
            result = f"{few.samples} and {many.samples} samples {both}"
            yield Claim(
                "N",
                f"{scheme}: more levels, fewer samples",
                result,
                many.samples < few.samples,
                sound,
            )
            result = f"final ‖x‖ {_final(few):.3g} and {_final(many):.3g} {both}"
            close = 0.5 < _final(few) / _final(many) < 2
            yield Claim(
                "N", f"{scheme}: N barely affects convergence (within 2×)", result, close, sound
            )
        standard, deadbeat = self._summaries([Setting(scheme) for scheme in SCHEMES])
        printed = _summary(Setting("deadbeat").scenario(trigger="printed"))
        result = (
            f"{deadbeat.samples} against {standard.samples} in {STEPS} steps "
            f"({printed.samples} with the printed trigger); a deadbeat step is twice as long"
        )
        yield Claim("N", "deadbeat samples less", result, deadbeat.samples < standard.samples, True)
        same_time = _summary(Setting("standard").scenario().set({"steps": 2 * STEPS}))
        result = (
            f"final ‖x‖ {_final(deadbeat):.3g} against {_final(standard):.3g} after as "
            f"many steps, or {_final(same_time):.3g} after as many seconds"
        )
        faster = _final(deadbeat) < _final(standard)
        yield Claim("N", "deadbeat converges faster, by the step", result, faster, True)

    def _sigma(self) -> Iterator[Claim]:
        both = f"at σ = {SMALL_SIGMA} and {SIGMA}"
        for scheme in SCHEMES:
            small, large = (self.result(setting) for setting in by_sigma(scheme))
            low, high = (float(run.trace.error_bound[-1]) for run in (small, large))
            overflows = small.summary.overflows + large.summary.overflows
            result = f"final range {low:.3g} and {high:.3g} {both}; {overflows} overflows"
            yield Claim(
                "σ", f"{scheme}: smaller σ, faster decay of the range", result, low < high, False
            )
            more, fewer = small.summary.samples, large.summary.samples
            result = f"{more} and {fewer} samples {both}"
            yield Claim("σ", f"{scheme}: smaller σ, shorter gaps", result, more > fewer, False)

    def _attacks(self) -> Iterator[Claim]:
        for scheme in SCHEMES:
            setting = Setting(scheme, attacked=True)
            summary = self.result(setting).summary
            duty = _duty(scheme)
            lost = summary.lost
            final = _final(summary)
            claim = f"{scheme}: certified against a duty of {DUTY[scheme]}"
            yield Claim("DoS", claim, f"{duty:.4f}", duty >= DUTY[scheme], True)
            claim = f"{scheme}: ‖x‖ falls from 1 despite {LOST[scheme]} lost in {STEPS} steps"
            result = f"{lost} lost, final ‖x‖ {final:.3g}"
            yield Claim("DoS", claim, result, lost == LOST[scheme] and final < 1, True)
            long = _summary(setting.scenario().set({"steps": _LONG_STEPS}))
            claim = f"{scheme}: bearing ν = {NU[scheme]} shows that the certificate is conservative"
            result = f"kept up for {long.steps} steps, ‖x‖ ends at {_final(long):.3g}"
            yield Claim("DoS", claim, result, _final(long) < 1e-3, True)

    def _duties(self) -> Iterator[Claim]:
        for scheme in SCHEMES:
            duties = list(self.duty_by_sigma[scheme].values())
            result = f"{duties[0]:.4f} at σ = 0.01, down to {duties[-1]:.4f} at σ = 0.046"
            falling = all(a > b for a, b in pairwise(duties))
            yield Claim("duty", f"{scheme}: smaller σ, larger duty", result, falling, True)
            duties = list(self.duty_by_wait[scheme].values())
            result = f"{duties[0]:.4f} at τ_max = 1, {duties[-1]:.4f} at 40"
            flat = min(duties) > 0.8 * max(duties)
            yield Claim("duty", f"{scheme}: τ_max barely matters (within 20 %)", result, flat, True)
        standard, deadbeat = (self.duty_by_sigma[scheme] for scheme in SCHEMES)
        ratios = [deadbeat[sigma] / standard[sigma] for sigma in standard]
        result = f"{min(ratios):.2f} to {max(ratios):.2f} times the standard scheme's"
        yield Claim("duty", "deadbeat bears a larger duty at each σ", result, min(ratios) > 1, True)


def _summary(scenario: Scenario) -> Summary:
    return run_unrecorded(prepare(scenario))[0]


def _duty(scheme: str, **control: Any) -> float:
    certificate = prepare(Setting(scheme).scenario(**control)).design.certificate
    assert certificate is not None
    return certificate.max_duty


def _final(summary: Summary) -> float:
    """The final ‖x‖. Of a simulated plant, it is unknown only if it overflowed."""
    return math.inf if summary.final_norm is None else summary.final_norm

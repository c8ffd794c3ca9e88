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

from ...base.rounding import rounded_down
from ...base.writing import new_folder
from ...theory.certificate import proved_share_in_bursts
from ..experiment.experiment import prepare
from ..records.record import Record, result_of
from ..results.result import Result
from ..results.summary import Summary
from ..running.local import run_experiment, run_unrecorded
from ..scenario.scenario import Scenario

STEPS: Final = 400
SIGMA: Final = 0.0343
SMALL_SIGMA: Final = 0.0193
LEVELS: Final = 101
SCHEMES: Final = {"standard": "reactor", "deadbeat": "reactor-deadbeat"}  # each one's scenario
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
    certified: bool = True  # whether every setting behind it meets the paper's 1/N ≤ σ < 1/α


class Setting(NamedTuple):
    """One of the paper's runs."""

    scheme: str
    levels: int = LEVELS
    sigma: float = SIGMA
    attacked: bool = False

    @property
    def certified(self) -> bool:
        return self.sigma >= 1 / self.levels

    @property
    def label(self) -> str:
        label = f"N = {self.levels}, σ = {self.sigma}"
        return label if self.certified else f"{label} (uncertified)"

    def scenario(self, **control: Any) -> Scenario:
        """``control`` has any further keys of that table."""
        attack = {"kind": "greedy", "kappa": 1, "nu": NU[self.scheme]} if self.attacked else {}
        own = {"levels": self.levels, "sigma": self.sigma, "certified": self.certified}
        changes = {f"control.{key}": value for key, value in (own | control).items()}
        changes["steps"] = STEPS
        return Scenario.load(SCHEMES[self.scheme]).with_attack(attack).set(changes)


def by_levels(scheme: str) -> list[Setting]:
    return [Setting(scheme, FEW_LEVELS[scheme]), Setting(scheme)]


def by_sigma(scheme: str) -> list[Setting]:
    return [Setting(scheme, FEW_LEVELS[scheme], sigma) for sigma in (SMALL_SIGMA, SIGMA)]


@dataclass
class Study:
    """Runs each setting when it is first asked for, and keeps its record under ``folder``."""

    folder: Path

    def result(self, setting: Setting) -> Result:
        name = f"{setting.scheme}-N{setting.levels}-sigma{setting.sigma}"
        if setting.attacked:
            name += "-dos"
        place = self.folder / "runs" / name
        if not place.exists():
            run_experiment(prepare(setting.scenario()), new_folder(place, name), processes=False)
        return result_of(Record(place))

    @cached_property
    def duty_by_sigma(self) -> dict[str, dict[float, float]]:
        sigmas = [0.01 + 0.003 * i for i in range(13)]
        return {name: {sigma: _duty(name, sigma=sigma) for sigma in sigmas} for name in SCHEMES}

    @cached_property
    def duty_by_wait(self) -> dict[str, dict[float, float]]:
        waits = (1, 2, 5, 10, 20, 30, 40)
        return {name: {wait: _duty(name, tau_max=wait) for wait in waits} for name in SCHEMES}

    def claims(self) -> list[Claim]:
        claims: list[Claim] = []
        for scheme in SCHEMES:
            claims += self._on_levels(scheme)
        claims += self._on_both_schemes()
        for experiment in (self._on_sigma, self._on_attack, self._on_duty):
            for scheme in SCHEMES:
                claims += experiment(scheme)
        claims.append(self._on_both_duties())
        return claims

    def _on_levels(self, scheme: str) -> Iterator[Claim]:
        settings = by_levels(scheme)
        few, many = (self.result(setting).summary for setting in settings)
        certified = all(setting.certified for setting in settings)
        at_both = f"at N = {FEW_LEVELS[scheme]} and {LEVELS}"
        yield Claim(
            experiment="N",
            claim=f"{scheme}: more levels, fewer samples",
            result=f"{few.samples} and {many.samples} samples {at_both}",
            holds=many.samples < few.samples,
            certified=certified,
        )
        yield Claim(
            experiment="N",
            claim=f"{scheme}: N barely affects convergence (within 2×)",
            result=f"final ‖x‖ {_final(few):.3g} and {_final(many):.3g} {at_both}",
            holds=0.5 < _final(few) / _final(many) < 2,
            certified=certified,
        )

    def _on_both_schemes(self) -> Iterator[Claim]:
        standard = self.result(Setting("standard")).summary
        deadbeat = self.result(Setting("deadbeat")).summary
        printed = _summary(Setting("deadbeat").scenario(trigger="printed"))
        yield Claim(
            experiment="N",
            claim="deadbeat samples less",
            result=f"{deadbeat.samples} against {standard.samples} in {STEPS} steps "
            f"({printed.samples} with the printed trigger); a deadbeat step is twice as long",
            holds=deadbeat.samples < standard.samples,
        )
        same_time = _summary(Setting("standard").scenario().set({"steps": 2 * STEPS}))
        yield Claim(
            experiment="N",
            claim="deadbeat converges faster, by the step",
            result=f"final ‖x‖ {_final(deadbeat):.3g} against {_final(standard):.3g} after as "
            f"many steps, or {_final(same_time):.3g} after as many seconds",
            holds=_final(deadbeat) < _final(standard),
        )

    def _on_sigma(self, scheme: str) -> Iterator[Claim]:
        small, large = (self.result(setting) for setting in by_sigma(scheme))
        at_both = f"at σ = {SMALL_SIGMA} and {SIGMA}"
        small_range = float(small.trace.error_bound[-1])
        large_range = float(large.trace.error_bound[-1])
        overflows = small.summary.overflows + large.summary.overflows
        yield Claim(
            experiment="σ",
            claim=f"{scheme}: smaller σ, faster decay of the range",
            result=f"final range {small_range:.3g} and {large_range:.3g} {at_both}; "
            f"{overflows} overflows",
            holds=small_range < large_range,
            certified=False,
        )
        yield Claim(
            experiment="σ",
            claim=f"{scheme}: smaller σ, shorter gaps",
            result=f"{small.summary.samples} and {large.summary.samples} samples {at_both}",
            holds=small.summary.samples > large.summary.samples,
            certified=False,
        )

    def _on_attack(self, scheme: str) -> Iterator[Claim]:
        duty = _duty(scheme)
        yield Claim(
            experiment="DoS",
            claim=f"{scheme}: certified against a duty of {DUTY[scheme]}",
            result=_as_text(duty),
            holds=duty >= DUTY[scheme],
        )
        setting = Setting(scheme, attacked=True)
        summary = self.result(setting).summary
        yield Claim(
            experiment="DoS",
            claim=f"{scheme}: ‖x‖ falls from 1 despite {LOST[scheme]} lost in {STEPS} steps",
            result=f"{summary.lost} lost, final ‖x‖ {_final(summary):.3g}",
            holds=summary.lost == LOST[scheme] and _final(summary) < 1,
        )
        long = _summary(setting.scenario().set({"steps": _LONG_STEPS}))
        yield Claim(
            experiment="DoS",
            claim=f"{scheme}: bearing ν = {NU[scheme]} shows that the certificate is conservative",
            result=f"kept up for {long.steps} steps, ‖x‖ ends at {_final(long):.3g}",
            holds=_final(long) < 1e-3,
        )

    def _on_duty(self, scheme: str) -> Iterator[Claim]:
        duties = list(self.duty_by_sigma[scheme].values())
        yield Claim(
            experiment="duty",
            claim=f"{scheme}: smaller σ, larger duty",
            result=f"{_as_text(duties[0])} at σ = 0.01, "
            f"down to {_as_text(duties[-1])} at σ = 0.046",
            holds=all(before > after for before, after in pairwise(duties)),
        )
        duties = list(self.duty_by_wait[scheme].values())
        yield Claim(
            experiment="duty",
            claim=f"{scheme}: τ_max barely matters (within 20 %)",
            result=f"{_as_text(duties[0])} at τ_max = 1, {_as_text(duties[-1])} at 40",
            holds=min(duties) > 0.8 * max(duties),
        )

    def _on_both_duties(self) -> Claim:
        standard = self.duty_by_sigma["standard"]
        deadbeat = self.duty_by_sigma["deadbeat"]
        ratios = [deadbeat[sigma] / standard[sigma] for sigma in standard]
        return Claim(
            experiment="duty",
            claim="deadbeat bears a larger duty at each σ",
            result=f"{min(ratios):.2f} to {max(ratios):.2f} times the standard scheme's",
            holds=min(ratios) > 1,
        )


def _summary(scenario: Scenario) -> Summary:
    return run_unrecorded(prepare(scenario))[0]


def _duty(scheme: str, **control: Any) -> float:
    """The share of lost steps that is proved in bursts of any length, with these keys."""
    certificate = prepare(Setting(scheme).scenario(**control)).design.certificate
    assert certificate is not None
    return min(proved_share_in_bursts(certificate, None) or 0.0, certificate.max_duty)


def _as_text(duty: float) -> str:
    return rounded_down(duty, digits=3)


def _final(summary: Summary) -> float:
    """The final ‖x‖. Of a simulated plant, it is unknown only if it overflowed."""
    return math.inf if summary.final_norm is None else summary.final_norm

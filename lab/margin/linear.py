"""The margin of a loop that is a switched linear system."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ...base.errors import InputError
from ...theory.certificate import max_duty
from ...theory.linear.decay import is_marginal, spectral_radius
from ...theory.linear.model import Model
from ...theory.linear.realisation import StateSpace
from ...theory.margins import gap_proofs, mean_square, proofs
from ...theory.margins.gaps import gaps_up_to
from ...theory.margins.patterns import Break
from ...theory.margins.products import ProductSearch
from ...theory.margins.switched import Channel, SwitchedLoop
from ...theory.schemes.deadline import Delayed
from ...theory.schemes.linear.closed_loop import closed_loop
from ...theory.schemes.linear.scheme import Linear
from ...theory.work import WorkLimit
from ..experiment.experiment import Experiment
from .corners import Corner, worst_corner
from .findings import LONGEST_BURST, Findings, Side

_MOST_COMMITTED = 60  # numbers in flight, in the search for the longest deadline
_MOST_STATES = 300  # in z; beyond that, one eigenvalue problem takes seconds


def loop_maker(
    experiment: Experiment, deadline: int | None = None
) -> Callable[[Model], SwitchedLoop] | None:
    """What closes this loop around a plant, perhaps with another deadline; None if not linear."""
    scheme = (
        experiment.scheme.inner if isinstance(experiment.scheme, Delayed) else experiment.scheme
    )
    if not isinstance(scheme, Linear) or "levels" in experiment.design.control:
        return None
    controller = StateSpace(*scheme.controller)
    settings = (
        scheme.on_loss,
        scheme.tau_max,
        Channel(experiment.timing.lag if deadline is None else deadline),
    )
    return lambda plant: closed_loop(plant, controller, *settings).balanced()


def duty_limit(growth: float, decay: float) -> float:
    """The duty at which long bursts, and the recovery from them, cancel. Both are for a step."""
    if decay >= 1 or growth <= 1:
        return float(decay < 1)
    return max_duty(max(decay, 1e-300), growth)


def analyse_linear(
    experiment: Experiment,
    close: Callable[[Model], SwitchedLoop],
    window: int | None,
    effort: WorkLimit,
) -> Findings:
    model, found = experiment.plant.model, Findings()
    loop, Gamma = close(model), model.uncertainty
    found.search = "a product of the loop's matrices with a spectral radius above 1"
    corners = [Corner(None, model)]
    if len(loop.G) > _MOST_STATES:
        raise InputError(
            f"with its controller and its inputs in flight the loop has {len(loop.G)} states, and "
            f"a margin allows {_MOST_STATES}; shorten control.deadline, or reduce the orders"
        )
    if Gamma is not None:
        corners = list(_bad_corners(experiment, close, effort.part(0.15, "searching corners")))
    for number, corner in enumerate(corners):
        searching = effort.part(0.3 / (len(corners) - number), "searching for attacks")
        breaks = _breaks(close(corner.model), window, searching)
        found.breaks += [each._replace(mismatch=corner.mismatch) for each in breaks]
    if (size := len(loop.G)) * (size + 1) // 2 <= mean_square.MOST_UNKNOWNS:
        effort.say("working out the critical probability")
        _add_probability(found, [close(corner.model) for corner in corners], Gamma is None, effort)
    _add_deadline(found, experiment, corners, effort.part(0.15, "trying deadlines"))
    most = proofs.MOST_STATES if Gamma is None else proofs.MOST_UNCERTAIN_STATES
    size = len(gaps_up_to(loop, 0).matrices[0]) if Gamma is None else size
    if size > most:
        found.notes.append(f"the loop has {size} states, and LMIs are skipped beyond {most}")
    elif spectral_radius(loop.gap(0)) < 1:
        _add_proofs(
            found, proofs.Prover(loop, Gamma), Gamma is None, loop.steps_per_loss, window, effort
        )
    return found


def _bad_corners(
    experiment: Experiment, close: Callable[[Model], SwitchedLoop], effort: WorkLimit
) -> Iterator[Corner]:
    """The worst with no loss, under the longest burst that the model bears, and for the duty."""
    nominal = ProductSearch(close(experiment.plant.model), LONGEST_BURST)
    burst = min((each.burst for each in nominal.shortest_bursts(effort)), default=100)

    def for_burst(plant: Model) -> float:
        with np.errstate(all="ignore"):
            gap = close(plant).gap(burst)
        return spectral_radius(gap) if np.isfinite(gap).all() else math.inf

    def for_duty(plant: Model) -> float:
        loop = close(plant)
        decay = spectral_radius(loop.gap(0)) ** (1 / loop.period)
        return decay if decay >= 1 else -duty_limit(spectral_radius(loop.lost.F) + 1e-6, decay)

    yield worst_corner(experiment.plant, for_burst, effort)
    yield worst_corner(experiment.plant, for_duty, effort)


def _breaks(loop: SwitchedLoop, window: int | None, effort: WorkLimit) -> list[Break]:
    search = ProductSearch(loop, LONGEST_BURST)
    breaks = list(search.shortest_bursts(effort.part(0.7, "searching for attacks")))
    if breaks:
        breaks += search.lowest_duties(breaks[-1].burst, effort)
    if breaks and window:
        for losses in range(breaks[0].burst and min(each.burst for each in breaks), window):
            if effort.is_reached():
                break
            if found := search.in_window(losses, window):
                return [*breaks, found]
    return breaks


def _add_probability(
    found: Findings, loops: list[SwitchedLoop], is_exact: bool, effort: WorkLimit
) -> None:
    method = "the spectral radius of the mean square's map"
    for loop in loops if not effort.is_reached() else ():
        if is_marginal(spectral_radius(loop.gap(0))):
            continue  # its mean square neither dies out nor need diverge
        proved, breaks = mean_square.critical_probability(
            np.linalg.matrix_power(loop.lost.F, loop.steps_per_loss), loop.gap(0)
        )
        if is_exact:
            found.probability = Side(proved, method)
        least = found.breaking_probability.value
        if breaks is not None and (least is None or breaks < least):
            found.breaking_probability = Side(breaks, method)


def _add_deadline(
    found: Findings, experiment: Experiment, corners: list[Corner], effort: WorkLimit
) -> None:
    """Each deadline in turn, with no loss."""
    model, is_proved = experiment.plant.model, experiment.plant.model.uncertainty is None
    for deadline in range(_MOST_COMMITTED // model.inputs + 1):
        close = loop_maker(experiment, deadline)
        if close is None or effort.is_reached():
            return
        if any(spectral_radius(close(corner.model).gap(0)) > 1 + 1e-9 for corner in corners):
            found.breaking_deadline = Side(deadline, "a pole of the delayed loop")
            return
        if is_proved := is_proved and gap_proofs.is_proved_stable(close(model)):
            found.deadline = Side(deadline, "a quadratic Lyapunov function for each deadline")


def _add_proofs(
    found: Findings,
    prover: proofs.Prover,
    is_exact: bool,
    retry: int,
    window: int | None,
    effort: WorkLimit,
) -> None:
    lmis = "quadratic Lyapunov functions" + ("" if is_exact else ", for every plant in the box")
    if not found.breaks and prover.bears_every_burst(LONGEST_BURST, effort.part(0.5, "proving")):
        found.bear_everything(lmis)
        return
    highest = min((each.burst - 1 for each in found.breaks), default=LONGEST_BURST)
    if highest < 0:
        return
    found.burst = Side(prover.burst(highest, effort.part(0.55, "proving the burst")), lmis)
    found.duty = Side(prover.duty(effort.part(0.6, "proving the duty")), lmis)
    if retry > 1:  # the other two proofs take a loss to be one step
        return
    if not is_exact:
        proving = effort.part(0.6, "proving the probability")
        found.probability = Side(
            prover.probability(found.breaking_probability.value or 1, proving), lmis
        )
    if window and window > 1 and (known := found.implied_window(window).value) is not None:
        most = min((each.pattern.most_lost_in(window) for each in found.breaks), default=window) - 1
        losses = prover.window(window, int(known), most, effort.part(1, "proving the window"))
        if losses > known:
            found.window = Side(losses, f"{lmis}, on the automaton of such patterns")

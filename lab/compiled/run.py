"""Takes an experiment through the compiled loop, a batch of steps at a time, to its summary."""

import math
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, Final, cast

import numpy as np

from ...base.arrays import Matrix
from ...base.kernels import LOADED, compiled_mark
from ...base.signals import signals_kept_from_numba
from ...nodes.draws import Draws, disturbances, noises
from ...nodes.journal import SAMPLED, Outcome, split_up
from ...nodes.limits import divergence, limits_for
from ...nodes.physics import PlantSetup
from ...nodes.stretches import World
from ...protocol.messages import Stop
from ...protocol.quantizer import UNQUANTIZED
from ...protocol.tags import TAG_BYTES
from ...theory.envelope import Terms, walk
from ...theory.registry import BUILT_IN
from ..experiment import Experiment
from ..records.counts import Counts
from ..records.tally import shape_of, summarize
from ..results.summary import Summary
from ..results.trace import Logged
from . import loop
from .jamming import Jamming, unknown_strategies
from .plants import CheckedCart, simulated_plant

_NUMBERS_IN_A_BATCH: Final = 2**16  # so that a batch stays in the processor's cache
_BOUNDS_IN_MEMORY: Final = 2**22  # bytes; a longer run keeps its error bounds on the disk


def obstacle(experiment: Experiment) -> str | None:
    """What keeps this experiment from the compiled loop, if anything does."""
    setup, attack = experiment.plant.setup, experiment.attack
    if experiment.scheme_name not in BUILT_IN:
        return f"the scheme {experiment.scheme_name}"
    if simulated_plant(experiment.plant.model, setup) is None:
        return f"the plant {setup.model}"
    if kinds := unknown_strategies(attack):
        return f"the strategy {kinds[0]}"
    if attack.forges:
        return "an attack that forges indices"
    return "real time" if experiment.timing.network.realtime else None


def mark_of(experiment: Experiment) -> Path:
    """It exists once the loop for this experiment is compiled. That serves plants of any size."""
    plant = "linear" if experiment.plant.setup.model is None else "pendulum"
    return compiled_mark(f"loop-{experiment.scheme_name}-{plant}")


class CompiledRuns:
    """Runs of one experiment, which has no ``obstacle``. Making it compiles, if need be."""

    def __init__(self, experiment: Experiment) -> None:
        from ...base.compiler import compiled
        from ...base.handles import handle_to

        self._experiment, self._header = experiment, experiment.header()
        self._shape, scheme = shape_of(self._header), experiment.scheme
        self._limits = limits_for(scheme, experiment.plant.setup)
        self._handle_to, self._settings = handle_to, _settings(experiment)
        self._rules = handle_to(cast(Any, scheme).rules)
        self._limits_handle = handle_to(self._limits)
        first, u = scheme.start(), [0.0] * (self._shape.periods * self._shape.inputs)
        self._start = handle_to(loop.Carried(first, first, u))

        self._plant = handle_to(simulated_plant(experiment.plant.model, experiment.plant.setup))
        world = handle_to(self._world(self._plant, experiment.plant.setup))
        jamming = Jamming(experiment.attack, 0)
        fixed = self._rules, world, self._limits_handle, handle_to(jamming.accounts)
        page = self._blank_page(range(2), jamming, None, None)
        changing = loop.starting_place(), self._start, handle_to(page)
        self._run_steps = compiled(loop.run_steps, *fixed, self._settings, *changing)
        LOADED[walk] = compiled(walk, Terms(*[0.0] * 5), np.zeros(2), page.overflowed, np.zeros(2))
        with suppress(OSError):
            mark_of(experiment).touch()

    def summary(
        self, setup: PlantSetup, visit: Callable[[Logged], None] = lambda _: None
    ) -> Summary | None:
        """Of the run with this seed. None if it would fail, for the nodes to say why."""
        counts = Counts(self._header)
        with (
            tempfile.SpooledTemporaryFile(_BOUNDS_IN_MEMORY) as bounds,
            signals_kept_from_numba() as handle_signals,
        ):

            def take(logged: Logged) -> None:
                handle_signals()
                visit(logged)
                counts.add(logged)
                bounds.write(logged.numbers.error_bound.tobytes())

            outcome, counts.extra_bits = self._run(setup, take)
            if outcome is None:
                return None
            if self._experiment.loop.authenticate:
                counts.extra_bits += 8 * TAG_BYTES * counts.count(SAMPLED)
            return summarize(self._header, counts, outcome, _read_back(bounds), counts.steps)

    def _run(self, setup: PlantSetup, take: Callable[[Logged], None]) -> tuple[Outcome | None, int]:
        """How it ended, and the bits that reported on inputs."""
        model, total = self._experiment.plant.model, self._experiment.timing.steps
        jamming, handle_to = Jamming(self._experiment.attack, setup.seed), self._handle_to
        w, v = disturbances(model, setup), noises(model, setup)
        is_its_own = setup.model is not None or setup.true_plant is not None
        plant = simulated_plant(model, setup) if is_its_own else None
        world = self._world(plant or self._plant, setup)
        fixed = self._rules, handle_to(world), self._limits_handle, handle_to(jamming.accounts)
        place, carried, began = loop.starting_place(), self._start, time.monotonic()
        batch = max(256, _NUMBERS_IN_A_BATCH // self._shape.width)
        for first in range(0, total, batch):
            page = self._blank_page(range(first, min(first + batch, total)), jamming, w, v)
            carried = self._run_steps(*fixed, self._settings, place, carried, handle_to(page))
            if place["step"] > first:
                take(self._logged(page, first, place["step"] - first))
            if place["ending"] != loop.GOING:
                break
        x, bound = world.x.tolist(), carried.state.bound if place["step"] >= place["due"] else 0.0
        # Where interpreted code raises an exception, compiled code goes on with NaN.
        is_nan = self._limits.has_bound and math.isnan(carried.state.bound)
        if place["ending"] == loop.IRREGULAR or is_nan or not all(map(math.isfinite, x)):
            return None, 0
        ending = divergence(self._limits, x, bound, place["step"]) or Stop("completed")
        strayed = int(plant.strayed[0]) if isinstance(plant, CheckedCart) else 0
        outcome = Outcome(ending.status, ending.reason, time.monotonic() - began, x, strayed, 0)
        return outcome, int(place["report_bits"])

    def _world(self, plant: object, setup: PlantSetup) -> World:
        y, after = np.empty(self._shape.outputs), np.empty(self._shape.states)
        return World(plant, np.array(setup.x0, dtype=float), y, after)

    def _blank_page(
        self, steps: range, jamming: Jamming, w: Draws | None, v: Draws | None
    ) -> loop.Page:
        count, periods = len(steps), self._shape.periods
        pushes = w.take(count * periods) if w else np.empty((count * periods, 0))
        return loop.Page(
            w=pushes.reshape(count, periods, pushes.shape[1]),
            v=v.take(count) if v else np.empty((count, 0)),
            attack=jamming.ahead(steps),
            numbers=np.empty((self._shape.width, count)),
            flags=np.empty(count, dtype=np.int64),
            overflowed=np.zeros(count, dtype=bool),
        )

    def _logged(self, page: loop.Page, first: int, count: int) -> Logged:
        return Logged(
            step=np.arange(first, first + count),
            step_seconds=self._experiment.step_seconds,
            numbers=split_up(page.numbers[:, :count].T, self._shape),
            flags=page.flags[:count],
            attack=page.attack[:count],
            indices=[],
            overflows=np.flatnonzero(page.overflowed[:count]),
            timing=np.empty((0, 2)),
        )


def _settings(experiment: Experiment) -> loop.Settings:
    scheme, timing = experiment.scheme, experiment.timing
    return loop.Settings(
        levels=loop.NO_LEVELS if scheme.levels == UNQUANTIZED else scheme.levels,
        periods=scheme.periods,
        horizon=timing.horizon,
        acks=scheme.acks,
        holds_on_fallback=timing.fallback == "hold",
        event_triggered=timing.event_triggered,
        reports_inputs=timing.inputs_can_be_lost,
        records_corrected=scheme.records_corrected,
    )


def _read_back(bounds: IO[bytes]) -> Iterator[Matrix]:
    bounds.seek(0)
    while data := bounds.read(_NUMBERS_IN_A_BATCH):
        yield np.frombuffer(data)

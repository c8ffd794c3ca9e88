"""Takes an experiment through the compiled loop, a batch of steps at a time."""

import math
import tempfile
import time
from collections.abc import Callable, Iterator
from typing import IO, Any, Final, cast

import numpy as np

from ....attacker.plan import Attack
from ....base.arrays import Matrix, count_of
from ....base.kernels import COMPILING, LOADED, machine_code_pays, note_compiled, was_compiled
from ....base.signals import signals_kept_from_numba
from ....nodes.journal import SAMPLED, Outcome, split_up
from ....nodes.plants.interface import PlantSetup
from ....nodes.plants.limits import divergence, limits_for
from ....nodes.plants.noise import NoiseSource, disturbances, noises
from ....protocol.messages import Stop
from ....protocol.quantizer import OVERFLOW, UNQUANTIZED, encode
from ....protocol.tags import TAG_BYTES
from ....theory.envelope import Terms, walk
from ....theory.schemes.kernel_scheme import KernelScheme
from ....theory.schemes.registry import BUILT_IN
from ...experiment.experiment import Experiment
from ...results.counts import Counts
from ...results.summarize import shape_of, summarize
from ...results.summary import Summary
from ...results.trace import Logged
from ..progress import waiting_for
from . import loop
from .jamming import Jamming, unknown_strategies
from .plants import CheckedCart, simulated_plant

_NUMBERS_IN_A_BATCH: Final = 2**16  # so that a batch stays in the processor's cache
_STEPS_IN_A_BATCH: Final = 512  # at least, and when interpreted
_BOUNDS_IN_MEMORY: Final = 2**22  # bytes; a longer run keeps its error bounds on the disk


def why_not_compiled(experiment: Experiment) -> str | None:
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


def loop_name(experiment: Experiment) -> str:
    """That of the loop's machine code, which serves plants of any size."""
    plant = "linear" if experiment.plant.setup.model is None else "pendulum"
    return f"loop-{_scheme_of(experiment).kernel_name}-{plant}"


def seconds_for(experiment: Experiment, steps: int) -> float:
    """About how long these steps of the loop take interpreted."""
    return _scheme_of(experiment).seconds_for(steps)


def loop_for(experiment: Experiment, steps: int) -> "CompiledRuns | None":
    """Compiled if that pays for this many steps in all. None if only the nodes can run it."""
    if why_not_compiled(experiment):
        return None
    name = loop_name(experiment)
    with waiting_for("loading machine code" if was_compiled(name) else COMPILING):
        return CompiledRuns(experiment, machine_code_pays(name, seconds_for(experiment, steps)))


def _scheme_of(experiment: Experiment) -> KernelScheme[Any]:
    return cast(KernelScheme[Any], experiment.scheme)


class CompiledRuns:
    """Runs of one experiment that the loop can take. Making it compiles, if need be."""

    def __init__(self, experiment: Experiment, as_machine_code: bool = True) -> None:
        self._experiment, self._header = experiment, experiment.header()
        self._shape, scheme = shape_of(self._header), experiment.scheme
        self._no_counts = Counts(self._header)
        self._limits = limits_for(scheme, experiment.plant.setup, experiment.design.targets)
        self._settings, self._is_compiled = _settings(experiment), as_machine_code
        self._run_steps: Callable[..., Any] = loop.run_steps
        self._handle_to: Callable[[Any], Any] = lambda value: value
        rules: Any = scheme
        if as_machine_code:
            with signals_kept_from_numba():  # half imported, it would stay unusable
                from ....base.handles import handle_to

            self._handle_to, rules = handle_to, handle_to(_scheme_of(experiment).rules)
        sensor = rules if experiment.timing.event_triggered else self._handle_to(loop.NoEvents())
        self._scheme, self._limits_handle = (rules, sensor), self._handle_to(self._limits)
        first, u = scheme.start(), [0.0] * (self._shape.periods * self._shape.inputs)
        self._start = self._handle_to(loop.LoopState(first, first, u))
        self._plant = self._handle_to(
            simulated_plant(experiment.plant.model, experiment.plant.setup)
        )
        if as_machine_code:
            self._compile()

    def _compile(self) -> None:
        from ....base.compiler import compiled

        jamming = Jamming(self._experiment.attack, self._experiment.timing, 0)
        fixed = self._arguments(
            self._simulation(self._plant, self._experiment.plant.setup), jamming
        )
        batch = self._empty_batch(range(2), jamming, None, None)
        self._run_steps = compiled(loop.run_steps, *fixed, self._start, self._handle_to(batch))
        LOADED[walk] = compiled(walk, Terms(*[0.0] * 5), np.zeros(2), batch.overflowed, np.zeros(2))
        note_compiled(loop_name(self._experiment))

    def _arguments(self, simulation: loop.Simulation, jamming: Jamming) -> tuple[Any, ...]:
        """Those of ``run_steps`` that stay from one batch to the next."""
        plant, budgets = self._handle_to(simulation), self._handle_to(jamming.budget_table)
        return (
            *self._scheme,
            plant,
            self._limits_handle,
            budgets,
            self._settings,
            loop.new_counters(self._is_compiled),
        )

    def summary(self, setup: PlantSetup) -> Summary | None:
        """Of the run with this seed. None if it would fail, for the nodes to say why."""
        counts = self._no_counts.copy()
        with tempfile.SpooledTemporaryFile(_BOUNDS_IN_MEMORY) as bounds:

            def take(logged: Logged) -> None:
                counts.add(logged)
                bounds.write(logged.numbers.error_bound.tobytes())

            outcome = self.run(setup, take)
            if outcome is None:
                return None
            return summarize(self._header, counts, outcome, _read_back(bounds), counts.steps)

    def run(
        self,
        setup: PlantSetup,
        take: Callable[[Logged], Stop | None],
        attack: Attack | None = None,
        with_indices: bool = False,
    ) -> Outcome | None:
        """How it ended, or None if it failed. ``take`` gets each batch, and may stop the run.

        ``attack`` replaces the experiment's own.
        """
        model, timing = self._experiment.plant.model, self._experiment.timing
        jamming = Jamming(attack or self._experiment.attack, timing, setup.seed)
        w, v = disturbances(model, setup), noises(model, setup)
        is_its_own = setup.model is not None or setup.true_plant is not None
        plant = simulated_plant(model, setup) if is_its_own else None
        simulation = self._simulation(plant or self._plant, setup)
        *fixed, counters = self._arguments(simulation, jamming)
        loop_state, began, stop = self._start, time.monotonic(), None
        size = max(_STEPS_IN_A_BATCH, self._is_compiled * _NUMBERS_IN_A_BATCH // self._shape.width)
        with signals_kept_from_numba() as handle_signals:
            while counters.step < timing.steps and counters.ending == loop.GOING and not stop:
                first, counters.report_bits = counters.step, 0
                batch = self._empty_batch(
                    range(first, min(first + size, timing.steps)), jamming, w, v
                )
                try:
                    loop_state = self._run_steps(
                        *fixed, counters, loop_state, self._handle_to(batch)
                    )
                except (ArithmeticError, ValueError):
                    return None
                handle_signals()
                if counters.step > first:
                    logged = self._logged(batch, range(first, counters.step), counters.report_bits)
                    stop = take(self._with_indices(logged, batch) if with_indices else logged)
        x = [float(entry) for entry in simulation.x]
        bound = loop_state.state.bound if counters.step >= counters.due else 0.0
        # Where interpreted code raises an exception, compiled code goes on with NaN.
        is_nan = self._limits.has_bound and math.isnan(loop_state.state.bound)
        if counters.ending == loop.IRREGULAR or is_nan or not all(map(math.isfinite, x)):
            return None
        ending = divergence(self._limits, x, bound, counters.step) or stop or Stop("completed")
        model_violations = int(plant.model_violations[0]) if isinstance(plant, CheckedCart) else 0
        seconds = time.monotonic() - began
        return Outcome(ending.status, ending.reason, seconds, list(x), model_violations, 0)

    def _vectors(self, values: Matrix) -> Any:
        """Interpreted, lists are the faster."""
        return values if self._is_compiled else values.tolist()

    def _simulation(self, plant: object, setup: PlantSetup) -> loop.Simulation:
        x, y = np.array(setup.x0, dtype=float), np.zeros(self._shape.outputs)
        committed = np.zeros((self._settings.lag, self._shape.inputs))
        x, y, after = map(self._vectors, (x, y, x.copy()))
        return loop.Simulation(plant, x, y, after, committed)

    def _empty_batch(
        self, steps: range, jamming: Jamming, w: NoiseSource | None, v: NoiseSource | None
    ) -> loop.StepBatch:
        count, periods = len(steps), self._shape.periods
        pushes = w.take(count * periods) if w else np.empty((count * periods, 0))
        return loop.StepBatch(
            w=self._vectors(pushes.reshape(count, periods, pushes.shape[1])),
            v=self._vectors(v.take(count) if v else np.empty((count, 0))),
            attack=jamming.ahead(steps),
            numbers=np.empty((self._shape.width, count)),
            states_within=np.empty((count, periods - 1, self._shape.states)),
            flags=np.empty(count, dtype=np.int64),
            overflowed=np.zeros(count, dtype=bool),
            digits=np.zeros((count, self._shape.outputs + 1), dtype=np.int64),
        )

    def _with_indices(self, logged: Logged, batch: loop.StepBatch) -> Logged:
        rows, grid = np.flatnonzero(logged.flagged(SAMPLED)), self._experiment.grid
        if grid.levels == UNQUANTIZED:
            samples = logged.numbers.y[rows].tolist()
            return logged._replace(indices=[encode(y, ((), ()), UNQUANTIZED) for y in samples])
        # As Python's integers, since an index can be wider than 64 bits.
        indices: Any = grid.index_of(list(batch.digits[rows].T.astype(object)))
        indices[batch.overflowed[rows]] = OVERFLOW
        return logged._replace(indices=indices.tolist())

    def _logged(self, batch: loop.StepBatch, steps: range, report_bits: int) -> Logged:
        count, tag_bits = len(steps), 8 * TAG_BYTES * self._experiment.loop.authenticate
        return Logged(
            step=np.arange(steps.start, steps.stop),
            step_seconds=self._experiment.step_seconds,
            numbers=split_up(batch.numbers[:, :count].T, self._shape),
            states_within=batch.states_within[:count],
            flags=batch.flags[:count],
            attack=batch.attack[:count],
            indices=[],
            overflows=np.flatnonzero(batch.overflowed[:count]),
            timing=np.empty((0, 2)),
            extra_bits=int(report_bits) + tag_bits * count_of(batch.flags[:count] & SAMPLED > 0),
        )


def _settings(experiment: Experiment) -> loop.Settings:
    scheme, timing = experiment.scheme, experiment.timing
    return loop.Settings(
        levels=loop.NO_LEVELS if scheme.levels == UNQUANTIZED else scheme.levels,
        box_sizes=scheme.box_sizes,
        periods=scheme.periods,
        horizon=timing.horizon,
        lag=timing.lag,
        acks=scheme.acks,
        holds_on_fallback=timing.fallback == "hold",
        reports_inputs=timing.inputs_can_be_lost,
        records_corrected=scheme.records_corrected,
    )


def _read_back(bounds: IO[bytes]) -> Iterator[Matrix]:
    bounds.seek(0)
    while data := bounds.read(_NUMBERS_IN_A_BATCH):
        yield np.frombuffer(data)

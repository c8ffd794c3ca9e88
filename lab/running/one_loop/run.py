"""Takes an experiment through the one loop, a batch of steps at a time."""

import copy
import math
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np

from ....attacker.plan import Attack
from ....base.kernels import (
    COMPILING,
    LOADED,
    machine_code_pays,
    note_compiled,
    try_compiling,
    was_compiled,
)
from ....base.signals import signals_kept_from_numba
from ....nodes.journal import Outcome
from ....nodes.plants.interface import PlantSetup
from ....nodes.plants.limits import divergence, limits_for
from ....nodes.plants.noise import disturbances, noises
from ....protocol.messages import Stop
from ....protocol.quantizer import UNQUANTIZED
from ....protocol.tags import TAG_BYTES
from ....theory.envelope import Terms, walk
from ....theory.schemes.kernel_scheme import KernelScheme
from ...experiment.experiment import Experiment
from ...results.summarize import Summarizer
from ...results.summary import Summary
from ...results.trace import Logged
from ..progress import waiting_for
from . import loop
from .batches import Batches
from .jamming import BlindParts, adaptive_parts, unknown_strategies
from .kept_bounds import KeptBounds
from .plants import CheckedCart, simulated_plant

Take: TypeAlias = Callable[[Logged], Stop | None]
"""Gets each batch of a run's steps, and may stop the run."""


def why_not_one_loop(experiment: Experiment) -> str | None:
    """What only the nodes can run of this experiment; None if the one loop can run it all."""
    setup = experiment.plant.setup
    if not isinstance(experiment.scheme, KernelScheme):
        return f"the scheme {experiment.scheme_name}"
    if simulated_plant(experiment.plant.model, setup) is None:
        return f"the plant {setup.model}"
    kinds = unknown_strategies(experiment.attack)
    if kinds:
        return f"the strategy {kinds[0]}"
    if experiment.attack.forges:
        return "an attack that forges indices"
    if experiment.timing.network.realtime:
        return "real time"
    return None


def loop_name(experiment: Experiment) -> str:
    """The name of the loop's machine code, which serves plants of any size."""
    plant = "linear" if experiment.plant.setup.model is None else "pendulum"
    return f"loop-{_scheme_of(experiment).kernel_name}-{plant}"


def seconds_for(experiment: Experiment, steps: int) -> float:
    """About how long these steps of the loop take interpreted."""
    return _scheme_of(experiment).seconds_for(steps)


def loop_for(experiment: Experiment, steps: int) -> "OneLoop | None":
    """Compiled if that pays for this many steps in all. None if only the nodes can run it."""
    if why_not_one_loop(experiment):
        return None
    name = loop_name(experiment)
    with waiting_for("loading machine code" if was_compiled(name) else COMPILING):
        return OneLoop(experiment, machine_code_pays(name, seconds_for(experiment, steps)))


def _scheme_of(experiment: Experiment) -> KernelScheme[Any]:
    return cast(KernelScheme[Any], experiment.scheme)


class _Argument(NamedTuple):
    """An argument of ``run_steps`` whose arrays the loop changes."""

    value: Any
    handle: Any  # what the loop is given: the value itself, unless the loop is machine code


class OneLoop:
    """Runs one experiment, as often as it is asked, with any seed or attack.

    It sets up once what all those runs share. If machine code is wanted but cannot be had, it
    runs interpreted, with the same results.
    """

    def __init__(self, experiment: Experiment, as_machine_code: bool = True) -> None:
        self._experiment = experiment
        self._summarizer = Summarizer(experiment.header())
        self._shape = self._summarizer.shape
        self._settings = _settings(experiment)
        self._limits = limits_for(
            experiment.scheme, experiment.plant.setup, experiment.design.targets
        )
        self._handle_signals: Callable[[], None] | None = None  # set during a ``series``
        if not (as_machine_code and try_compiling(self._compile)):
            self._set_up(experiment.scheme, handle_to=None)
            self._run_steps: Callable[..., Any] = loop.run_steps

    @property
    def is_machine_code(self) -> bool:
        return self._handle_to is not None

    def _set_up(self, rules: Any, handle_to: Callable[[Any], Any] | None) -> None:
        """Make the arguments of ``run_steps`` that can serve every run."""
        experiment = self._experiment
        self._handle_to = handle_to
        self._rules = self._handle(rules)
        self._sensor = self._rules
        if not experiment.timing.event_triggered:
            self._sensor = self._handle(loop.NoEvents())
        self._limits_handle = self._handle(self._limits)
        first_state = experiment.scheme.start()
        no_inputs = [0.0] * (self._shape.periods * self._shape.inputs)
        self._start = self._handle(loop.LoopState(first_state, first_state, no_inputs))
        self._simulation = self._new_simulation(experiment.plant.setup)
        self._jammers = self._new_jammers(experiment.attack)
        self._batches: dict[tuple[bool, bool], Batches] = {}

    def _compile(self) -> bool:
        """Load or compile the machine code. Returns True, or raises."""
        with signals_kept_from_numba():  # half imported, Numba would stay unusable
            from ....base.compiler import compiled
            from ....base.handles import handle_to

        self._set_up(_scheme_of(self._experiment).rules, handle_to)
        self._run_steps = compiled(
            loop.run_steps,
            self._rules,
            self._sensor,
            self._simulation.handle,
            self._limits_handle,
            self._jammers.handle,
            self._settings,
            loop.new_counters(as_machine_code=True),
            self._start,
            self._batches_for(has_w=False, has_v=False).handle,
        )
        terms = Terms(*[0.0] * len(Terms._fields))
        LOADED[walk] = compiled(walk, terms, np.zeros(2), np.zeros(2, dtype=bool), np.zeros(2))
        note_compiled(loop_name(self._experiment))
        return True

    @contextmanager
    def series(self) -> Iterator[Callable[[], None]]:
        """The runs within this share one guard against signals, which is slow to set up."""
        if self._handle_signals:
            yield self._handle_signals
            return
        with signals_kept_from_numba() as self._handle_signals:
            try:
                yield self._handle_signals
            finally:
                self._handle_signals = None

    def summary(self, setup: PlantSetup) -> Summary | None:
        """That of the run with this setup. None if it would fail, for the nodes to say why."""
        counts = self._summarizer.new_counts()
        with closing(KeptBounds()) as bounds:

            def take(logged: Logged, _: Batches) -> None:
                counts.add(logged)
                if self._experiment.design.certificate:  # only its envelope needs them
                    bounds.add(logged.numbers.error_bound)

            outcome = self._run(setup, take, attack=None)
            if outcome is None:
                return None
            return self._summarizer.summarize(counts, outcome, bounds.batches(), counts.steps)

    def run(
        self,
        setup: PlantSetup,
        take: Take,
        attack: Attack | None = None,
        with_indices: bool = False,
    ) -> Outcome | None:
        """Return how the run ended, or None if it failed.

        ``take`` may keep the batches that it gets. ``attack`` replaces the experiment's own.
        """

        def take_copy(logged: Logged, batches: Batches) -> Stop | None:
            logged = copy.deepcopy(logged)
            if with_indices:
                logged = logged._replace(indices=batches.indices(logged, self._experiment.grid))
            return take(logged)

        return self._run(setup, take_copy, attack)

    def _run(
        self,
        setup: PlantSetup,
        take: Callable[[Logged, Batches], Stop | None],
        attack: Attack | None,
    ) -> Outcome | None:
        experiment = self._experiment
        timing = experiment.timing
        tag_bits = 8 * TAG_BYTES if experiment.loop.authenticate else 0
        simulation = self._simulation_from(setup)
        jammers = self._jammers_for(attack)
        blind_parts = BlindParts(attack or experiment.attack, timing, setup.seed)
        w = disturbances(experiment.plant.model, setup, timing.periods)
        v = noises(experiment.plant.model, setup)
        batches = self._batches_for(has_w=w is not None, has_v=v is not None)
        limits, limits_handle = self._limits_for(setup)
        counters = loop.new_counters(self.is_machine_code)
        counter = loop.by_name(counters)

        loop_state = self._start
        step = 0
        ending = loop.GOING
        stop = None
        began = time.monotonic()
        with self.series() as handle_signals:
            while step < timing.steps and ending == loop.GOING and not stop:
                wanted = range(step, min(step + batches.size, timing.steps))
                batch = batches.begin(wanted, blind_parts, w, v)
                counter["batch_end"] = wanted.stop
                counter["report_bits"] = 0
                try:
                    loop_state = self._run_steps(
                        self._rules,
                        self._sensor,
                        simulation.handle,
                        limits_handle,
                        jammers.handle,
                        self._settings,
                        counters,
                        loop_state,
                        batch,
                    )
                except (ArithmeticError, ValueError):
                    return None
                handle_signals()
                step = int(counter["step"])
                ending = int(counter["ending"])
                taken = range(wanted.start, step)
                if taken:
                    report_bits = int(counter["report_bits"])
                    logged = batches.logged(taken, timing.step_seconds, report_bits, tag_bits)
                    stop = take(logged, batches)

        x = [float(entry) for entry in simulation.value.x]
        bound = loop_state.state.bound
        # Where interpreted code raises an exception, machine code goes on with NaN.
        bound_is_nan = limits.has_bound and math.isnan(bound)
        if ending == loop.FAILED or bound_is_nan or not all(map(math.isfinite, x)):
            return None
        if step < counter["due"]:
            bound = 0.0  # it counts only when a sample is due
        stop = divergence(limits, x, bound, step) or stop or Stop("completed")
        plant = simulation.value.plant
        return Outcome(
            status=stop.status,
            reason=stop.reason,
            seconds=time.monotonic() - began,
            final_state=list(x),
            model_violations=int(plant.model_violations[0])
            if isinstance(plant, CheckedCart)
            else 0,
            unchecked_steps=0,
        )

    def _handle(self, value: Any) -> Any:
        return self._handle_to(value) if self._handle_to else value

    def _limits_for(self, setup: PlantSetup) -> tuple[Any, Any]:
        """The limits, and their handle. The size at which a run diverges depends on its setup."""
        if _sizes_in(setup) == _sizes_in(self._experiment.plant.setup):
            return self._limits, self._limits_handle
        limits = limits_for(self._experiment.scheme, setup, self._experiment.design.targets)
        return limits, self._handle(limits)

    def _new_simulation(self, setup: PlantSetup) -> _Argument:
        def vector(values: list[float]) -> Any:
            return np.array(values, dtype=float) if self.is_machine_code else list(values)

        simulation = loop.Simulation(
            plant=simulated_plant(self._experiment.plant.model, setup),
            x=vector([float(entry) for entry in setup.x0]),
            y=vector([0.0] * self._shape.outputs),
            q=vector([0.0] * self._shape.outputs),
            after=vector([0.0] * self._shape.states),
            committed=np.zeros((self._settings.deadline_steps, self._shape.inputs)),
        )
        return _Argument(simulation, self._handle(simulation))

    def _simulation_from(self, setup: PlantSetup) -> _Argument:
        """The plant at its start. All runs of the linear model itself share one."""
        if not (_is_the_model(setup) and _is_the_model(self._experiment.plant.setup)):
            return self._new_simulation(setup)
        simulation = self._simulation.value
        simulation.x[:] = [float(entry) for entry in setup.x0]
        simulation.committed.fill(0.0)
        return self._simulation

    def _new_jammers(self, attack: Attack) -> _Argument:
        parts = adaptive_parts(attack)
        return _Argument(parts, self._handle(parts))

    def _jammers_for(self, attack: Attack | None) -> _Argument:
        """The adaptive parts at their start, of this attack or else of the experiment's."""
        if attack is not None:
            return self._new_jammers(attack)
        parts = self._jammers.value
        parts.spent.fill(0)
        parts.is_spending.fill(False)
        parts.samples_so_far.fill(0)
        return self._jammers

    def _batches_for(self, has_w: bool, has_v: bool) -> Batches:
        if (has_w, has_v) not in self._batches:
            self._batches[has_w, has_v] = Batches(self._shape, has_w, has_v, self._handle_to)
        return self._batches[has_w, has_v]


def _sizes_in(setup: PlantSetup) -> tuple[object, ...]:
    return setup.x0, setup.disturbance_schedule, setup.noise_schedule


def _is_the_model(setup: PlantSetup) -> bool:
    return setup.model is None and setup.true_plant is None


def _settings(experiment: Experiment) -> loop.Settings:
    scheme = experiment.scheme
    timing = experiment.timing
    return loop.Settings(
        levels=loop.NO_LEVELS if scheme.levels == UNQUANTIZED else scheme.levels,
        box_sizes=scheme.box_sizes,
        periods=scheme.periods,
        horizon=timing.horizon,
        deadline_steps=timing.deadline_steps,
        acks=scheme.acks,
        holds_on_fallback=timing.fallback == "hold",
        reports_inputs=timing.inputs_can_be_lost,
        records_corrected=scheme.records_corrected,
    )

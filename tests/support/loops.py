"""The four nodes in memory, where a test can reach into them."""

import io

import numpy as np
from msgspec import structs

from jamloop.attacker.jammer import Jammer
from jamloop.lab.experiment.experiment import prepare
from jamloop.nodes import journal
from jamloop.nodes.controller import ControllerNode
from jamloop.nodes.drivers.in_memory import run_in_memory
from jamloop.nodes.plant import PlantNode
from jamloop.nodes.trigger import TriggerNode


class Loop:
    """``schemes`` gives some roles a scheme of their own."""

    def __init__(self, experiment, seed=0, **schemes):
        timing, scheme, self._entries = experiment.timing, experiment.scheme, []
        setup, key = (
            structs.replace(experiment.plant.setup, seed=seed),
            b"key" * experiment.loop.authenticate or None,
        )
        self.nodes = {
            "plant": PlantNode(
                timing, schemes.get("plant", scheme), setup, self._entries.append, key
            ),
            "controller": ControllerNode(timing, schemes.get("controller", scheme), key),
            "trigger": TriggerNode(timing, schemes.get("trigger", scheme), key),
            "jammer": Jammer(
                timing, experiment.attack, seed, scheme.acks, experiment.grid, io.BytesIO()
            ),
        }
        self._states = scheme.model.states

    def run(self, faults=None):
        self.ending = run_in_memory(self.nodes, faults=faults)
        batches = [entry for entry in self._entries if isinstance(entry, journal.Batch)]
        self.flags = np.array([flag for batch in batches for flag in batch.flags], dtype=int)
        self.indices = [index for batch in batches for index in batch.indices]
        if batches:
            rows = np.vstack([np.reshape(b.numbers, (len(b.flags), -1)) for b in batches])
            self.rows = rows
            self.x, estimate = rows[:, : self._states], rows[:, self._states : 2 * self._states]
            self.error, self.bound = np.abs(self.x - estimate).max(axis=1), rows[:, -1]
        return self

    def steps(self, flag):
        return np.flatnonzero(self.flags & flag).tolist()


def in_real_time(scenario, steps):
    return prepare(scenario.set({"network.realtime": True, "steps": steps}))


class Witnessed:
    """A node's scheme, which notes the state from which each index was encoded or decoded."""

    def __init__(self, scheme):
        self._scheme, self.states, self.uses = scheme, set(), 0

    def __getattr__(self, name):
        return getattr(self._scheme, name)

    def box(self, state):
        self.states.add((*state.estimate, state.bound))
        self.uses += 1
        return self._scheme.box(state)


def run_and_compare_copies(experiment, seed, faults, may_diverge=False):
    """Every index must have been decoded from the very state that it was encoded in."""
    copies = {role: Witnessed(experiment.scheme) for role in ("plant", "controller", "trigger")}
    loop = Loop(experiment, seed, **copies).run(faults)
    if not (may_diverge and loop.ending.status == "diverged"):
        assert loop.ending.status == "completed", (seed, loop.ending)
        assert len(loop.flags) == experiment.timing.steps
    assert copies["controller"].states | copies["trigger"].states <= copies["plant"].states, seed
    # A copy that decoded nothing would pass that too.
    counted = set(loop.steps(journal.DELIVERED)) - set(loop.steps(journal.UNMEASURED))
    assert min(copies["controller"].uses, copies["trigger"].uses) >= len(counted), seed
    return loop

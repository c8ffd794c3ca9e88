"""Your own scheme, against the baselines: it sends y only when the model fails to predict it."""

from typing import NamedTuple

import jamloop


class State(NamedTuple):
    estimate: list
    bound: float = 0.0


class Predictive(jamloop.Scheme):
    """For a plant with one state and y = x. With no ``levels``, samples are not quantized."""

    has_bound = False

    @classmethod
    def design(cls, model, given):
        return jamloop.Design({"tau_max": 50, "drift": given.get("drift", 0.03)})

    def __init__(self, model, design):
        super().__init__(model, design)
        self.a = model.A[0, 0]
        self.b = model.B[0, 0]
        self.drift = design.control["drift"]

    def start(self):
        return State([0.0])

    def box(self, state):
        return state.estimate, [1.0]

    def correct(self, state, q):
        return State(q)

    def wait(self, state):
        return self.tau_max

    def triggers(self, state, y):  # this makes it event-triggered
        return abs(y[0] - state.estimate[0]) > self.drift

    def inputs(self, state, measured):
        return [(0.5 - self.a) / self.b * state.estimate[0]]

    def hold(self, state):
        return State([0.5 * state.estimate[0]])

    coast = zoom_out = hold


if __name__ == "__main__":
    plant = jamloop.Scenario.from_arrays(A=1.05, B=1, C=1, dt=0.1, time="discrete")
    scenario = plant.set({"plant.disturbance_std": 0.01, "steps": 500})
    scenario = scenario.with_attack({"kind": "bernoulli", "probability": 0.3})
    for scheme in (Predictive, "lqg", "hold", "event"):
        summary = jamloop.run(scenario.set({"control.scheme": scheme})).summary
        name = summary["scheme"].rpartition(":")[2]
        print(f"{name:<12}cost {summary['cost']:.4f} at {summary['bits_per_second']:.0f} bits/s")

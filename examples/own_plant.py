"""Your own plant: a water tank, whose outflow is not linear in its level."""

import math

import jamloop


class Tank(jamloop.Plant):
    """x is the level less 1 m, and u the inflow less the 0.5 m/s that holds it there."""

    def __init__(self, dt, x0):
        self.dt = dt
        self.x = x0[0]

    def measure(self):
        return [self.x]

    def apply(self, u):
        self.x += self.dt * (0.5 + u[0] - 0.5 * math.sqrt(max(0.0, 1 + self.x)))

    def state(self):
        return [self.x]


# The controller is designed for the linearization, and learns what that leaves out.
scenario = jamloop.Scenario.from_arrays(A=-0.25, B=1, C=1, dt=0.05, time="continuous")
scenario = scenario.set({"plant.model": Tank, "control.scheme": "ellipsoid", "steps": 400})
record = jamloop.run(scenario.with_attack({"kind": "bernoulli", "probability": 0.5}))
record.figure(["outputs", "inputs"], width=3.5).savefig("tank.pdf")
print(f"the level ends {record.summary['final_norm']:.1e} m from its target")

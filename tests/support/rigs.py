"""The reactor as a user's plant to which things happen that the controller is not told of."""

import numpy as np

import jamloop


class Troubled(jamloop.Plant):
    def __init__(self, dt, x0, A, B, C, outage=(0, 0), kick=-1, noise=0.0):
        self.A, self.B, self.C, self.x = map(np.array, (A, B, C, x0))
        self.outage, self.kick, self.noise = range(*outage), kick, noise
        self.step, self.rng = 0, np.random.default_rng(0)

    def measure(self):
        return self.C @ self.x + self.noise * self.rng.normal(size=len(self.C))

    def apply(self, u):
        self.x = self.A @ self.x + self.B @ u * (self.step not in self.outage)
        self.x += self.step == self.kick
        self.step += 1

    def stop(self):
        pass

    def state(self):
        return self.x

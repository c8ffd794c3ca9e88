"""A user's own plant, strategy and scheme, written against the public interface alone."""

import os
import time
from pathlib import Path
from typing import NamedTuple

import jamloop


class Rig(jamloop.Plant):
    """x⁺ = 1.01 x + u, with a state that nobody can see. It leaves a line for each safe stop."""

    def __init__(self, dt, x0, log, fault="", after=50):
        self.x, self.log, self.fault, self.left = float(x0[0]), Path(log), fault, after

    def measure(self):
        self.left -= 1
        if self.left < 0 and self.fault == "raise":
            raise OSError("the sensor is unplugged")
        if self.left < 0 and self.fault == "exit":
            raise SystemExit("limit switch")
        if self.left < 0 and self.fault == "stick":
            self.log.with_suffix(".stuck").touch()
            time.sleep(3600)
        return [float("nan") if self.left < 0 and self.fault == "garble" else self.x]

    def apply(self, u):
        self.x = 1.01 * self.x + u[0]

    def stop(self):
        with self.log.open("a") as file:
            file.write("stopped\n")


class EveryNth(jamloop.Strategy):
    """Jams every n-th sample. With ``fatal``, it takes its process down instead."""

    def __init__(self, rng, n, fatal=False):
        self.n, self.fatal, self.seen = n, fatal, 0

    def jams(self, step, sampled):
        if self.fatal:
            os._exit(9)
        self.seen += sampled
        return sampled and self.seen % self.n == 0


class Interval(NamedTuple):
    estimate: list
    bound: float


class Bisection(jamloop.Scheme):
    """For a scalar plant with y = x: sample every other step, and drive the estimate to zero."""

    @classmethod
    def design(cls, model, given):
        return jamloop.Design({"levels": given.get("levels", 4), "tau_max": 2})

    def start(self):
        return Interval([0.0], self.model.x0_bound)

    def box(self, state):
        return state.estimate, [state.bound]

    def correct(self, state, q):
        return Interval(q, state.bound / self.levels)

    def wait(self, state):
        return 2

    def inputs(self, state, measured):
        return [-self.model.A[0, 0] / self.model.B[0, 0] * state.estimate[0]]

    def hold(self, state):
        return Interval([0.0], 1.001 * self.model.A[0, 0] * state.bound + 1e-100)

    coast = hold

    def zoom_out(self, state):
        return self.hold(Interval(state.estimate, 2 * state.bound))

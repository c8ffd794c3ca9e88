"""No two copies of the coder disagree, whatever happens to inputs and indices."""

from random import Random

import pytest

from jamloop.lab.experiment.experiment import prepare
from jamloop.nodes.journal import DIVERTED, SAMPLED
from support import SCHEMES
from support.loops import Loop, run_and_compare_copies
from support.scenarios import bernoulli, reactor

PERIOD = 0.005


def any_faults(rng):
    drop, delay, repeat = (rng.choice([0, 0, 0.1, 0.4]) for _ in range(3))

    def faults(sender, receiver, message):
        copies = (rng.random() >= drop) + (rng.random() < repeat)
        longest = [rng.choice([1, 6]) if rng.random() < delay else 0.05 for _ in range(copies)]
        return [rng.uniform(0, periods * PERIOD) for periods in longest]

    return faults


def experiments(scheme):
    jamming = [bernoulli(0.15) | {"direction": way} for way in ("input", "index", "ack")]
    forging = [
        bernoulli(0.1) | {"effect": "bias", "cells": 9},
        bernoulli(0.1) | {"effect": "replay"},
    ]
    quick = {"control.tau_max": 4, "control.certified": False} if scheme == "ellipsoid" else {}
    return [
        prepare(reactor(scheme).with_attack({"parts": parts}).set(quick | {"steps": 16} | settings))
        for parts in (jamming, jamming + forging, jamming[1:])
        for settings in (
            {"network.realtime": True},
            {"network.realtime": True, "control.horizon": 3, "plant.fallback": "zero"},
            {"network.realtime": True, "control.horizon": 1, "control.authenticate": True},
            {"control.horizon": 2},
        )
    ]


@pytest.mark.parametrize("runs", [334, pytest.param(33_334, marks=pytest.mark.slow)])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_copies_agree_and_the_bound_holds(scheme, runs):
    choices, diverted = experiments(scheme), 0
    for seed in range(runs):
        experiment = choices[seed % len(choices)]
        # In lockstep the links are reliable, and only the jammer loses anything.
        faults = any_faults(Random(seed)) if experiment.timing.network.realtime else None
        loop = run_and_compare_copies(experiment, seed, faults)
        if experiment.loop.authenticate or not experiment.attack.forges:
            assert (loop.error <= loop.bound).all() and 0 not in loop.indices, seed
        diverted += len(loop.steps(DIVERTED))
    assert diverted > runs / 2


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_prompt_network_gives_the_lockstep_run(scheme):
    attack = {"parts": [{"intervals": [[15, 50]], "direction": "input"}, {"intervals": [[45, 70]]}]}
    scenario = reactor(scheme).with_attack(attack).set({"control.horizon": 5, "steps": 120})
    lockstep = Loop(prepare(scenario)).run()
    timed = Loop(prepare(scenario.set({"network.realtime": True}))).run(lambda *_: [PERIOD / 100])
    assert (timed.x == lockstep.x).all() and timed.steps(SAMPLED) == lockstep.steps(SAMPLED)

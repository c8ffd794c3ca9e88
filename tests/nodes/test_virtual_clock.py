"""Real time on a virtual clock, with a network that does its worst."""

from random import Random

import numpy as np
import pytest

import jamloop
from jamloop.nodes.journal import DELIVERED, FELL_BACK, SAMPLED, UNMEASURED
from jamloop.protocol.messages import Ack, Index, Inputs, NextSample, Tick
from support import SCHEMES
from support.loops import Loop, in_real_time, run_and_compare_copies
from support.scenarios import bernoulli, reactor

PERIOD = 0.005


def prompt(sender, receiver, message):
    return [PERIOD / 100]


def unreliable(seed, kinds):
    rng = Random(seed)
    drop, delay, repeat = (rng.choice([0, 0.1, 0.5]) for _ in range(3))

    def faults(sender, receiver, message):
        if not isinstance(message, kinds):
            return prompt(sender, receiver, message)
        copies = (rng.random() >= drop) + (rng.random() < repeat)
        longest = [rng.choice([1, 6]) if rng.random() < delay else 0.05 for _ in range(copies)]
        return [rng.uniform(0, periods * PERIOD) for periods in longest]

    return faults


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.long
def test_the_copies_agree_and_the_bound_holds_whatever_the_network_does(scheme):
    scenario = reactor(scheme).with_attack(bernoulli(0.05))
    if scheme == "ellipsoid":  # so that a short run has many samples
        scenario = scenario.set({"control.tau_max": 5, "control.certified": False})
    experiment, lost = in_real_time(scenario, 24), 0
    for seed in range(334):
        loop = run_and_compare_copies(experiment, seed, unreliable(seed, (Index, Ack, NextSample)))
        assert (loop.error <= loop.bound).all(), seed
        assert set(loop.steps(FELL_BACK)) <= set(loop.steps(UNMEASURED)), seed
        lost += len(loop.steps(SAMPLED)) - len(loop.steps(DELIVERED))
    assert lost > 1000


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.long
def test_the_copies_agree_when_inputs_stall(scheme):
    """These links are TCP connections, which delay frames but keep their order."""
    experiment, late = in_real_time(reactor(scheme), 120), 0
    for seed in range(40):
        rng, others, queued = Random(seed), unreliable(seed, (Index, Ack, NextSample)), {}

        def faults(sender, receiver, message, rng=rng, others=others, queued=queued):
            if not isinstance(message, Inputs | Tick):
                return others(sender, receiver, message)
            stall = rng.uniform(0, 8 * PERIOD) if rng.random() < 0.05 else PERIOD / 100
            queued[sender, receiver] = max(stall, queued.get((sender, receiver), 0) - PERIOD / 100)
            return [queued[sender, receiver]]

        # A late input undoes its sample, and the deadbeat scheme bears few such losses.
        loop = run_and_compare_copies(experiment, seed, faults, may_diverge=scheme == "deadbeat")
        assert (loop.error <= loop.bound).all(), seed
        late += len(loop.steps(FELL_BACK))
    assert late > 40


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_prompt_network_gives_the_lockstep_run(scheme):
    scenario = reactor(scheme).with_attack({"intervals": [[15, 50], [200, 205]]})
    loop, trace = Loop(in_real_time(scenario, 400)).run(prompt), jamloop.run(scenario).trace
    assert (loop.x == trace.x).all()
    assert loop.indices == [index for index in trace.index if index is not None]


def test_jamming_only_the_acks_loses_no_sample():
    attack = {"intervals": [[0, 400]], "direction": "ack"}
    loop = Loop(in_real_time(reactor().with_attack(attack), 400)).run(prompt)
    assert (loop.x == jamloop.run(reactor()).trace.x).all()


@pytest.mark.parametrize(
    ("delay", "jitter", "low", "high"), [(1, 0, 0, 0), (1, 3, 0.2, 0.8), (3, 0, 1, 1)]
)
def test_an_index_delayed_past_half_a_period_is_lost(delay, jitter, low, high):
    scenario = reactor().with_attack({"kind": "none", "delay": delay / 1e3, "jitter": jitter / 1e3})
    first, again = (Loop(in_real_time(scenario, 100)).run(prompt) for _ in range(2))
    assert low <= len(first.steps(UNMEASURED)) / len(first.steps(SAMPLED)) <= high
    assert (first.flags == again.flags).all()


def test_a_late_input_is_replaced_by_the_previous_one():
    experiment = in_real_time(reactor().set({"control.tau_max": 1}), 30)

    def one_stall(sender, receiver, message):
        stalled = isinstance(message, Inputs) and message.step == 10
        return [1.005 * PERIOD] if stalled else prompt(sender, receiver, message)

    loop, model = Loop(experiment).run(one_stall), experiment.plant.model
    assert loop.steps(FELL_BACK) == [10]
    pushes = loop.x[1:] - loop.x[:-1] @ model.A.T
    np.testing.assert_allclose(pushes[10], pushes[9], atol=1e-14)
    assert np.abs(pushes[11] - pushes[10]).max() > 1e-6


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_copies_agree_on_forged_indices_too(scheme):
    experiment = in_real_time(
        reactor(scheme).with_attack(bernoulli(0.3) | {"effect": "bias", "cells": 9}), 30
    )
    for seed in range(40):
        run_and_compare_copies(experiment, seed, unreliable(seed, (Index, Ack, NextSample)))


def test_a_lost_index_or_ack_never_leaves_the_actuator_without_an_input():
    experiment = in_real_time(reactor().set({"control.tau_max": 1}), 24)
    for seed in range(100):
        rng = Random(seed)

        def faults(sender, receiver, message, rng=rng):
            is_lost = (
                isinstance(message, Index | Ack) and receiver != "trigger" and rng.random() < 0.3
            )
            return [] if is_lost else prompt(sender, receiver, message)

        loop = run_and_compare_copies(experiment, seed, faults)
        assert not loop.steps(FELL_BACK) and loop.steps(UNMEASURED), seed

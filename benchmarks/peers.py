"""What jamloop is measured against. Each function returns steps per second, for the loop alone."""

import multiprocessing
import time
from multiprocessing.connection import Connection
from typing import Any

import numpy as np
import zmq

import jamloop

ROLES = ("plant", "jammer", "controller", "trigger")
WARM_UP = 50
PATIENCE = 120

_spawn = multiprocessing.get_context("spawn")


def _on_four_processes(target: Any, steps: int, introduce: bool, *arguments: Any) -> float:
    """Run ``target`` for each role. To ``introduce`` them is to tell each the others' ports."""
    ours = {}
    theirs = {}
    for role in ROLES:
        ours[role], theirs[role] = _spawn.Pipe()
    processes = [
        _spawn.Process(target=target, args=(role, theirs[role], steps, *arguments), daemon=True)
        for role in ROLES
    ]
    for process in processes:
        process.start()
    try:
        if introduce:
            ports = {role: _answer(ours[role]) for role in ROLES}
            for role in ROLES:
                ours[role].send(ports)
        return steps / float(_answer(ours["plant"]))
    finally:
        for process in processes:
            process.join(5)
            process.kill()


def _answer(pipe: Connection) -> Any:
    if not pipe.poll(PATIENCE):
        raise TimeoutError("a peer's process did not answer")
    return pipe.recv()


def floor(steps: int) -> float:
    """Bare pyzmq, with no keys and no arithmetic: the seven messages of one sampled step."""
    return _on_four_processes(_floor_node, steps, True)


def _floor_node(role: str, pipe: Connection, steps: int) -> None:
    context = zmq.Context()
    inbox = context.socket(zmq.PULL)
    pipe.send(inbox.bind_to_random_port("tcp://127.0.0.1"))
    to = {}
    for peer, port in pipe.recv().items():
        if peer != role:
            to[peer] = context.socket(zmq.PUSH)
            to[peer].connect(f"tcp://127.0.0.1:{port}")
    frame = bytes(16)
    for step in range(WARM_UP + steps):
        if step == WARM_UP:
            began = time.perf_counter()
        if role == "plant":
            to["jammer"].send(frame)
            for _ in ("ACK", "next sample", "input"):
                inbox.recv()
        elif role == "jammer":
            inbox.recv()
            to["trigger"].send(frame)
            to["controller"].send(frame)
            to["plant"].send(inbox.recv())
        elif role == "controller":
            to["jammer"].send(inbox.recv())
            to["plant"].send(frame)
        else:
            to["plant"].send(inbox.recv())
    pipe.send(time.perf_counter() - began)
    context.destroy(linger=1000)


def helics(steps: int) -> float:
    """Four federates in a ring on the ZeroMQ core: one value and one time request each, a step."""
    import helics as h

    broker = h.helicsCreateBroker(
        "zmq", "", "-f 4 --loglevel=error --local_interface=tcp://127.0.0.1"
    )
    try:
        return _on_four_processes(_federate, steps, False, h.helicsBrokerGetAddress(broker))
    finally:
        h.helicsBrokerDisconnect(broker)
        h.helicsCleanupLibrary()


def _federate(role: str, pipe: Connection, steps: int, broker: str) -> None:
    import helics as h

    info = h.helicsCreateFederateInfo()
    h.helicsFederateInfoSetCoreTypeFromString(info, "zmq")
    h.helicsFederateInfoSetCoreInitString(info, f"--federates=1 --broker_address={broker}")
    h.helicsFederateInfoSetTimeProperty(info, h.HELICS_PROPERTY_TIME_PERIOD, 1.0)
    federate = h.helicsCreateValueFederate(role, info)
    out = h.helicsFederateRegisterGlobalPublication(federate, role, h.HELICS_DATA_TYPE_DOUBLE, "")
    previous = ROLES[ROLES.index(role) - 1]
    into = h.helicsFederateRegisterSubscription(federate, previous, "")
    h.helicsFederateEnterExecutingMode(federate)
    for step in range(WARM_UP + steps):
        if step == WARM_UP:
            began = time.perf_counter()
        h.helicsPublicationPublishDouble(out, float(step))
        h.helicsFederateRequestTime(federate, step + 1.0)
        h.helicsInputGetDouble(into)
    pipe.send(time.perf_counter() - began)
    h.helicsFederateDisconnect(federate)
    h.helicsCloseLibrary()


def python_control(steps: int) -> float:
    """``input_output_response`` on the reactor with a quantized observer, in discrete time."""
    import control

    tables = jamloop.Scenario.load("reactor").tables
    plant = tables["plant"]
    model = control.ss(plant["A"], plant["B"], plant["C"], 0).sample(plant["dt"])
    A, B, C = model.A, model.B, model.C
    K = np.array(tables["control"]["K"])
    L = np.array(tables["control"]["L"])

    def update(t: float, state: Any, _: Any, params: Any) -> Any:
        x, estimate = state[:4], state[4:]
        u = K @ estimate
        q = np.round(C @ x / 0.01) * 0.01
        return np.concatenate([A @ x + B @ u, A @ estimate + B @ u + L @ (q - C @ estimate)])

    loop = control.nlsys(update, None, inputs=0, states=8, dt=plant["dt"])
    times = np.arange(steps) * plant["dt"]
    began = time.perf_counter()
    control.input_output_response(loop, times, 0, [*plant["x0"], 0, 0, 0, 0])
    return steps / (time.perf_counter() - began)

"""The states of the plant node, and every move between them.

The node is two small machines. The *phase* says how far the step has come. The *exchange* says
what the last sample still waits for. ``plant.py`` changes either only through ``Machine.move``, so
a move that is not in these tables cannot happen.

The two meet in two rules. A step in the phase SAMPLING goes on once the exchange is IDLE or
IN_FLIGHT. And the coder takes a step only while the exchange is IDLE.
"""

from typing import Final, NewType, TypeAlias

State = NewType("State", str)
Event = NewType("Event", str)
Moves: TypeAlias = dict[State, dict[Event, State]]
"""For each state, the events that it allows, and the state to which each one leads."""

# The phases.
OFF: Final = State("off")  # the nodes have not met yet
READY: Final = State("ready")  # the plant is on, and the clock is not yet running
BETWEEN_STEPS: Final = State("between steps")
SAMPLING: Final = State("sampling")  # y was measured, and its index was sent
APPLYING: Final = State("applying")  # the step's inputs, one input period at a time
LINGERING: Final = State("lingering")  # no step is left, but the last sample is in flight
ENDED: Final = State("ended")  # the run has completed or diverged
STOPPED: Final = State("stopped")  # the plant is safe, and the journal is whole

SWITCH_ON: Final = Event("switch on")
START_CLOCK: Final = Event("start the clock")
SKIP_SAMPLE: Final = Event("skip the sample")
SAMPLE: Final = Event("sample")
GO_ON: Final = Event("go on")
COMPLETE_STEP: Final = Event("complete the step")
LINGER: Final = Event("linger")
END: Final = Event("end")
STOP: Final = Event("stop")  # a run may be interrupted, or fail, at any time

PHASES: Final[Moves] = {
    OFF: {SWITCH_ON: READY, STOP: STOPPED},
    READY: {START_CLOCK: BETWEEN_STEPS, STOP: STOPPED},
    BETWEEN_STEPS: {
        SKIP_SAMPLE: APPLYING,
        SAMPLE: SAMPLING,
        LINGER: LINGERING,
        END: ENDED,
        STOP: STOPPED,
    },
    SAMPLING: {GO_ON: APPLYING, STOP: STOPPED},
    APPLYING: {COMPLETE_STEP: BETWEEN_STEPS, STOP: STOPPED},
    LINGERING: {GO_ON: BETWEEN_STEPS, STOP: STOPPED},
    ENDED: {STOP: STOPPED},
    STOPPED: {},
}

# The states of the exchange.
IDLE: Final = State("idle")  # no answer is awaited
AWAITING_BOTH: Final = State("awaiting the inputs and the ACK")
AWAITING_INPUTS: Final = State("awaiting the inputs")
AWAITING_ACK: Final = State("awaiting the ACK")
AWAITING_EITHER: Final = State("awaiting either")  # a silence does not say which one it stands for
LEAVING: Final = State("leaving")  # measuring takes time, so the wait starts once the index is out
TIMED: Final = State("timed")  # the inputs are awaited until the clock gives them up
IN_FLIGHT: Final = State("in flight")  # the inputs are awaited while the plant goes on

# The clock chooses one of these four for a sample.
SEND_FOR_BOTH: Final = Event("send for the inputs and the ACK")
SEND_FOR_INPUTS: Final = Event("send for the inputs")
SEND_TIMED: Final = Event("send with a time limit")
SEND_AHEAD: Final = Event("send and go on")

INPUTS: Final = Event("inputs")  # these three are messages about the last sample
ACK: Final = Event("ACK")
SILENCE: Final = Event("silence")
WAKE: Final = Event("wake")  # the time that the clock named has come
COUNT: Final = Event("count")  # the inputs that came rest on this very sample
GIVE_UP: Final = Event("give up")  # its deadline has passed

EXCHANGE: Final[Moves] = {
    IDLE: {
        SEND_FOR_BOTH: AWAITING_BOTH,
        SEND_FOR_INPUTS: AWAITING_INPUTS,
        SEND_TIMED: LEAVING,
        SEND_AHEAD: IN_FLIGHT,
    },
    # Lockstep: each answer comes, or a silence in its place.
    AWAITING_BOTH: {INPUTS: AWAITING_ACK, ACK: AWAITING_INPUTS, SILENCE: AWAITING_EITHER},
    AWAITING_INPUTS: {INPUTS: IDLE, SILENCE: IDLE},
    AWAITING_ACK: {ACK: IDLE, SILENCE: IDLE},
    AWAITING_EITHER: {INPUTS: IDLE, ACK: IDLE, SILENCE: IDLE},
    # Real time: an ACK is noted, but not waited for.
    LEAVING: {INPUTS: IDLE, ACK: LEAVING, WAKE: TIMED},
    TIMED: {INPUTS: IDLE, ACK: TIMED, WAKE: IDLE},
    # Real time with a deadline: more of the last plan may come before the sample's own inputs.
    IN_FLIGHT: {INPUTS: IN_FLIGHT, ACK: IN_FLIGHT, WAKE: IN_FLIGHT, COUNT: IDLE, GIVE_UP: IDLE},
}


class Machine:
    """A state that changes only by the moves of a table."""

    def __init__(self, moves: Moves, state: State) -> None:
        self._moves = moves
        self.state = state

    def allows(self, event: Event) -> bool:
        return event in self._moves[self.state]

    def move(self, event: Event) -> None:
        try:
            self.state = self._moves[self.state][event]
        except KeyError:
            raise RuntimeError(f"the state {self.state!r} has no move {event!r}") from None

from typing import get_args

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jamloop.protocol import messages as m
from jamloop.protocol.errors import ProtocolError
from jamloop.protocol.frames import MAX_FRAME_BYTES, pack, unpack
from jamloop.protocol.stream import Stream

# Version 3 of the protocol.
WIRE = [
    (m.Hello(2, "a", "b", "c", "d"), ["hello", 2, "a", "b", "c", "d"]),
    (m.Ready(), ["ready"]),
    (m.Heartbeat(5, 3, False), ["heartbeat", 5, 3, False]),
    (
        m.Index(7, 4, 1, b"\x0e\x91", [(5, 7)], b"t"),
        ["index", 7, 4, 1, b"\x0e\x91", [[5, 7]], b"t"],
    ),
    (m.Ack(7, b"1"), ["ack", 7, b"1"]),
    (m.Silence(7), ["silence", 7]),
    (m.NextSample(7, 9), ["nextsample", 7, 9]),
    (m.Inputs(7, [0.5, -1.0], 7, 2, b"1"), ["inputs", 7, [0.5, -1.0], 7, 2, b"1"]),
    (m.Tick(7), ["tick", 7]),
    (m.Stop("completed", "", 9), ["stop", "completed", "", 9]),
    (m.Report("log", b"\x01", True), ["report", "log", b"\x01", True]),
    (m.Inject(None, 5), ["inject", None, 5, "index", ""]),
    (m.Release(), ["release"]),
    (m.Answer(7, ""), ["answer", 7, ""]),
]
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.binary(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=2),
    max_leaves=4,
)


@st.composite
def damaged_frames(draw):
    message, fields = draw(st.sampled_from(WIRE))
    frame, fields = bytearray(pack(message)), list(fields)
    if draw(st.booleans()):
        place = draw(st.integers(0, len(fields)))
        fields[place : place + 1] = [draw(VALUES)]
        return msgpack.packb(fields)
    place = draw(st.integers(0, len(frame)))
    frame[place : place + draw(st.integers(0, 3))] = draw(st.binary(max_size=3))
    return bytes(frame)


def test_every_message_has_its_documented_form():
    assert {type(message) for message, _ in WIRE} == set(get_args(m.Message))
    for message, fields in WIRE:
        assert msgpack.unpackb(pack(message)) == fields
        assert unpack(msgpack.packb(fields)) == (None, message)
        assert unpack(msgpack.packb([9, *fields])) == unpack(pack(message, 9)) == (9, message)


@settings(max_examples=1500)
@given(st.binary(max_size=60) | damaged_frames())
def test_any_bytes_give_a_message_or_a_protocol_error(frame):
    try:
        _, message = unpack(frame)
    except ProtocolError as error:
        assert "malformed" in str(error)
    else:
        assert pack(unpack(pack(message))[1]) == pack(message)


@pytest.mark.parametrize(
    "frame",
    [
        msgpack.packb(["silence", -1]),
        msgpack.packb(["silence", 2**40]),
        msgpack.packb(["silence", 1.5]),
        msgpack.packb(["silence", 1, 2]),
        msgpack.packb(["index", 0, -1, 0, b""]),
        msgpack.packb(["stop", "bored"]),
        msgpack.packb(["ack", 1, "MQ=="]),
        msgpack.packb(["silence", 1e300]),
        b"\x92\xa7silence" + b"\x91" * 1000 + b"\x00",
        b"\xdd\xff\xff\xff\xff",
        b"\x95\xa5hello\x01\xa0\xa0" + b"\x91" * 100_000,
        bytes(MAX_FRAME_BYTES + 1),
    ],
    ids=lambda frame: frame[:12].hex(),
)
def test_out_of_range_and_oversized_frames_are_refused(frame):
    with pytest.raises(ProtocolError):
        unpack(frame)


def test_the_hello_of_a_later_version_can_be_read():
    assert unpack(msgpack.packb(["hello", 3, "", "", "", "", {"new": 1}]))[1].version == 3


def test_whole_numbers_may_come_as_floats_and_floats_as_whole_numbers():
    frame = msgpack.packb([3.0, "inputs", 7.0, [1, 0.5], 7.0, 1.0, b"1"])
    assert unpack(frame) == (3, m.Inputs(7, [1.0, 0.5], 7, 1, b"1"))


@given(st.lists(st.sampled_from(["send", "lose", "deliver", "beat", "lose back"]), max_size=60))
def test_a_stream_delivers_each_frame_once_and_in_order(events):
    near, far, wire, sent, taken = Stream(), Stream(), [], [], []
    for event in events + ["beat", "deliver"] * 3:
        if event == "send":
            sent.append(m.Silence(len(sent)))
            wire.append(near.frame_for(sent[-1]))
        elif event == "lose":
            del wire[:2]
        elif event == "deliver":
            for number, message in map(unpack, wire):
                if number is None:
                    far.hear(message)
                elif far.is_next(number):
                    taken.append(message)
            wire.clear()
        elif (beat := far.upkeep()[-1]) and event == "beat":
            near.hear(unpack(beat)[1])
            wire += near.upkeep()
    assert taken == sent and near.all_confirmed

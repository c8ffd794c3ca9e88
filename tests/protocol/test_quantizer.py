import pytest
from hypothesis import given
from hypothesis import strategies as st

from jamloop.protocol import quantizer
from jamloop.protocol.errors import ProtocolError
from jamloop.protocol.frames import pack, unpack
from jamloop.protocol.messages import Index

UNIT_SQUARE = ([0.0, 0.0], [1.0, 1.0])
AXES = st.lists(
    st.tuples(st.floats(-1e3, 1e3), st.floats(1e-3, 1e3), st.floats(-0.999, 0.999)),
    min_size=1,
    max_size=12,
)


def test_the_first_output_is_least_significant():
    assert quantizer.encode([0.9, -0.3], UNIT_SQUARE, 4) == 1 + 3 + 1 * 4
    assert quantizer.decode(8, UNIT_SQUARE, 4) == [0.75, -0.25]


def test_the_box_includes_its_edges():
    assert quantizer.encode([-1.0, -1.0], UNIT_SQUARE, 5) == 1
    assert quantizer.encode([1.0, 1.0], UNIT_SQUARE, 5) == 25


@pytest.mark.parametrize("outside", [1.0000001, -1.0000001, float("inf"), float("nan")])
def test_a_point_outside_is_never_clipped(outside):
    assert quantizer.encode([0.0, outside], UNIT_SQUARE, 5) == quantizer.OVERFLOW


@given(AXES, st.integers(2, 2**40))
def test_a_point_comes_back_within_half_a_cell_through_a_frame(axes, levels):
    centres, widths, _ = zip(*axes, strict=True)
    y = [centre + width * share for centre, width, share in axes]
    index = quantizer.encode(y, (centres, widths), levels)
    _, frame = unpack(pack(Index(0, -1, 0, quantizer.index_to_bytes(index))))
    assert (
        quantizer.index_from_bytes(frame.value) == index < 2 ** quantizer.index_bits(levels, len(y))
    )
    q = quantizer.decode(index, (centres, widths), levels)
    for sent, got, width in zip(y, q, widths, strict=True):
        assert abs(sent - got) <= width / levels + 1e-12


def test_an_index_can_be_wider_than_64_bits():
    box = ([0.0] * 10, [1.0] * 10)
    assert quantizer.encode([1.0] * 10, box, 1000) == 10**30
    assert quantizer.decode(10**30, box, 1000) == [0.999] * 10


def test_an_index_past_the_last_cell_is_refused():
    with pytest.raises(ProtocolError, match="names no cell"):
        quantizer.decode(26, UNIT_SQUARE, 5)

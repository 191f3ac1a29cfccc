from itertools import pairwise

import can
import pytest
from can.interfaces.socketcand import socketcand as stock
from hypothesis import given
from hypothesis import strategies as st

from ecu.links.can.socketcand_text import (
    MAX_ELEMENT_BYTES,
    Splitter,
    format_frame,
    format_send,
    parse_frame,
    parse_send,
)
from ecu.links.frames import Frame


@st.composite
def frames(draw):
    extended, data = draw(st.booleans()), draw(st.binary(max_size=64))
    return Frame(draw(st.integers(0, 0x1FFFFFFF if extended else 0x7FF)), data, extended, len(data) > 8)


WORDS = [b"<", b">", b" ", b"< send ", b"< frame ", b"7E0", b"1FFFFFFF", b" 1 ", b" 2.5 ", b"ff", b" >", b"0" * 250]
NOISE = st.lists(st.sampled_from(WORDS) | st.binary(max_size=3), max_size=40).map(b"".join)


@given(frames())
def test_python_can_and_we_understand_each_other(frame):
    theirs = stock.convert_ascii_message_to_can_message(format_frame(frame, 1.5).decode())
    assert (theirs.arbitration_id, theirs.data, theirs.is_extended_id, theirs.timestamp) == (*frame[:3], 1.5)
    message = can.Message(arbitration_id=frame.can_id, data=frame.data, is_extended_id=frame.extended)
    text = stock.convert_can_message_to_ascii_message(message).encode()
    assert [parse_send(element) for element in Splitter().feed(text + format_send(frame))] == [frame, frame]
    assert parse_frame(*Splitter().feed(format_frame(frame, 0))) == frame


@given(NOISE, frames(), st.lists(st.integers(0, 600)))
def test_any_noise_cut_anywhere(noise, frame, cuts):
    stream = noise + format_send(frame)
    splitter, elements = Splitter(), []
    for start, end in pairwise([0, *sorted(cuts), None]):
        elements += splitter.feed(stream[start:end])
        assert len(splitter.rest) < MAX_ELEMENT_BYTES
    assert elements == Splitter().feed(stream)
    assert parse_send(elements[-1]) == frame
    for found in filter(None, [parse(element) for element in elements for parse in (parse_send, parse_frame)]):
        assert len(found.data) <= 64 and found.can_id < 1 << (29 if found.extended else 11)


@pytest.mark.parametrize(
    ("element", "frame"),
    [
        (b" send 123 0 ", Frame(0x123, b"")),
        (b" send 1 2 a 0B ", Frame(1, b"\x0a\x0b")),
        (b" send 00000123 1 1 ", Frame(0x123, b"\x01", extended=True)),
        (b" send 123 12" + b" 0" * 12, Frame(0x123, bytes(12), fd=True)),
        (b" send 123 2 1 ", None),
        (b" send 123 1 100 ", None),
        (b" send 800 0 ", None),
        (b" send 20000000 0 ", None),
        (b" send -1 0 ", None),
        (b" send 123 41" + b" 0" * 65, None),
    ],
)
def test_send(element, frame):
    assert parse_send(element) == frame


def test_a_frames_data_is_whole_bytes_with_any_spaces_between_them():
    assert parse_frame(b" frame 123 1.5 0A0B  0C ") == Frame(0x123, b"\x0a\x0b\x0c")
    assert parse_frame(b"frame 123 1.5") == Frame(0x123, b"")
    assert not any(parse_frame(b" frame 123 1.5" + rest) for rest in (b" 0A0 ", b" 0 A ", b"AA ", b" 0G "))

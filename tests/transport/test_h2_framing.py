"""gRPC's layer of the h2 transport, under any split of the bytes."""

import zlib

import hpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sidecar.transport.h2.framing import PREFIX, Compressed, Deframer, parse_timeout, trailers
from sidecar.transport.interface import RpcError, Status
from tests.support.http2 import split

cuts = st.lists(st.integers(0, 30) | st.integers(0, 20_000), max_size=30)
payloads = st.binary(max_size=20) | st.integers(4000, 9000).map(
    lambda size: bytes(range(251)) * (size // 251)
)


def deframe(pieces, limit):
    deframer = Deframer(limit)
    try:
        for piece in pieces:
            deframer.feed(piece)
    except RpcError as refusal:
        return list(deframer.messages), refusal.status
    return list(deframer.messages), deframer.in_message


@given(st.lists(payloads, max_size=6), cuts)
def test_messages_come_out_as_they_went_in(messages, sizes):
    data = b"".join(PREFIX.pack(0, len(message)) + message for message in messages)
    assert deframe(split(data, sizes), 10_000) == (messages, False)


@given(st.lists(st.sampled_from([0, 0, 0, 0, 1, 2, 9, 255]), max_size=40).map(bytes), cuts)
def test_any_bytes_give_the_same_result_under_any_split(data, sizes):
    assert deframe(split(data, sizes), 300) == deframe([data], 300)


@given(payloads | st.just(bytes(300_000)), st.sampled_from([(b"gzip", 31), (b"deflate", 15)]), cuts)
def test_a_compressed_message_comes_out_whole(message, coding, sizes):
    packer = zlib.compressobj(wbits=coding[1])
    packed = packer.compress(message) + packer.flush()
    deframer = Deframer(300_000, coding[0])
    for piece in split(PREFIX.pack(1, len(packed)) + packed, sizes):
        deframer.feed(piece)
    (compressed,), size = deframer.messages, len(packed)
    while compressed.whole is None:
        size += compressed.inflate_some()
    assert (compressed.whole, size) == (message, len(message))


@pytest.mark.parametrize("packed", [b"", b"junk", zlib.compress(b"abc")[:-1], zlib.compress(b"abc") + b"x"])
def test_a_message_that_is_not_what_its_encoding_says_is_refused(packed):
    compressed = Compressed(packed, 15, 100)
    with pytest.raises(RpcError):
        for _ in range(3):
            compressed.inflate_some()


def test_timeouts():
    values = [b"2H", b"2M", b"99999999S", b"2m", b"2u", b"2n"]
    assert list(map(parse_timeout, values)) == pytest.approx([7200, 120, 99999999, 2e-3, 2e-6, 2e-9])
    for wrong in (b"", b"S", b"1", b"1s", b"-1S", b"123456789S", b"1.5S", b"1S\n"):
        with pytest.raises(RpcError):
            parse_timeout(wrong)


def test_a_status_message_is_percent_encoded():
    assert hpack.Decoder().decode(trailers(Status.INTERNAL, "5% é\n", alone=False), raw=True) == [
        (b"grpc-status", b"13"),
        (b"grpc-message", b"5%25 %C3%A9%0A"),
    ]

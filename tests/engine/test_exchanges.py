"""The engine front's table of open exchanges, with a clock that is passed in."""

from sidecar.engine.exchanges import Exchanges
from sidecar.policy.exchanges import IDLE_SECONDS
from sidecar.wire_form.codec import BY_NAME
from sidecar.wire_form.plain import plain
from tests.support.client import make_call

CHUNKS = BY_NAME["response_body_chunk"]


def keep(table, http_id, value, now):
    table.keep_private(make_call(http_id=http_id), CHUNKS.write_reply("", None, {"own": value}), now)


def kept(table, http_id, now):
    call = make_call(http_id=http_id)
    table.lay_private_over(call, now)
    return plain(call.shared_context.metadata).get("own")


def test_entries_expire_when_idle_and_the_longest_idle_make_room():
    table = Exchanges()
    keep(table, "idle", "a", 0)
    keep(table, "used", "b", 0)
    assert kept(table, "used", IDLE_SECONDS - 1) == "b"
    keep(table, "new", "c", now := IDLE_SECONDS + 1)
    assert [kept(table, name, now) for name in ("idle", "used", "new")] == [None, "b", "c"]
    for name in "xyz":
        keep(table, name, name * (6 << 20), now)
    assert [bool(kept(table, name, now)) for name in ("used", "x", "y", "z")] == [False, False, True, True]


def test_a_body_streams_until_its_last_chunk_a_long_silence_or_the_end_of_its_rpc():
    table, call = Exchanges(), make_call(phase=CHUNKS.name)
    call.response_chunk.chunk.end_of_stream = False
    table.note_streaming(call, CHUNKS, "rpc", 0)
    assert table.is_streaming({"rpc"}, 1)
    assert not table.is_streaming({"rpc"}, 60)
    assert not table.is_streaming({"another"}, 1)
    call.response_chunk.chunk.end_of_stream = True
    table.note_streaming(call, CHUNKS, "rpc", 2)
    assert not table.is_streaming({"rpc"}, 2)

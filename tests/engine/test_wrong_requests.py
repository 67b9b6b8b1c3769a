"""Requests that are wrong, and fuzzing of what we parse."""

import contextlib

import grpc
import pytest
from google.protobuf.message import DecodeError
from hypothesis import given, settings
from hypothesis import strategies as st

from sidecar.errors import UserError
from sidecar.settings.sources import load
from sidecar.transport.address import parse_address
from sidecar.wire_form import EXECUTOR_SERVICE
from sidecar.wire_form.generated import executor_pb2 as pb
from tests.support.client import make_call, metadata, outcome
from tests.support.server import LANES


def too_deep(call):
    struct = call.shared_context.metadata
    for _ in range(40):
        struct = struct.fields["k"].struct_value
    struct.SetInParent()
    return call.SerializeToString()


@pytest.mark.parametrize(
    "spoil",
    [
        too_deep,
        lambda call: call.SerializeToString().replace(b"acme", b"\xff\xfe\xfd\xfc"),
        lambda call: call.SerializeToString()[:-7],
    ],
)
def test_a_request_that_does_not_parse_is_answered_under_its_id(client, stream, spoil):
    instance = client.init("thread")
    reply = stream.ask(spoil(make_call(instance, id="mine")))
    assert (reply.request_id, outcome(reply)) == ("mine", "protocol_error")
    assert outcome(stream.ask(make_call(instance))) == "ok"


def test_an_init_that_does_not_parse_is_an_invalid_argument(client):
    with pytest.raises(grpc.RpcError) as raised:
        client.channel.unary_unary(f"/{EXECUTOR_SERVICE}/InitPolicy")(b"\xff")
    assert raised.value.code() == grpc.StatusCode.INVALID_ARGUMENT


def test_a_phase_or_payload_from_a_newer_engine(client, stream):
    call = make_call(client.init("thread"))
    call.execution_metadata.phase = 77
    assert outcome(stream.ask(call)) == "protocol_error"
    call.ClearField("request_headers")
    assert outcome(stream.ask(call.SerializeToString() + b"\x8a\x01\x00")) == "protocol_error"


def test_an_id_too_long_to_answer_does_not_end_the_stream(client, stream):
    instance = client.init("thread")
    assert outcome(stream.ask(make_call(instance, id="x" * (5 << 20)).SerializeToString())) != "ok"
    assert outcome(stream.ask(make_call(instance))) == "ok"


def test_unknown_names_import_nothing_and_do_not_grow_the_metrics(start):
    server = start()
    stream = server.client.stream()
    stream.ask(make_call(name="warm-up"))
    before = len(server.samples())
    stream.send(*[make_call(name=f"policy-{n}") for n in range(10_000)], make_call(name="this"))
    assert {outcome(reply) for reply in stream.collect(10_001).values()} == {"execution_error"}
    assert not server.client.try_init("this").success
    assert len(server.samples()) == before
    script = "import sys\nctx.shared.metadata['imported'] = 'this' in sys.modules"
    assert metadata(stream.ask(make_call(name="inline", run=script))) == {"imported": False}


@pytest.mark.parametrize("lane", LANES)
def test_a_body_of_50_mib(client, stream, lane):
    script = "ctx.shared.metadata['size'] = len(ctx.body.content)"
    call = make_call(client.init(lane), script, phase="request_body", body=bytes(50 << 20))
    assert metadata(stream.ask(call)) == {"size": 50 << 20}


def test_any_mutation_of_a_request_gets_one_reply(client, stream):
    good = make_call(client.init("header-edit"), params={}, id="id").SerializeToString()

    @settings(max_examples=400)
    @given(st.integers(0, len(good)), st.integers(0, 8), st.binary(max_size=8))
    def mutate(at, cut, inserted):
        data = good[:at] + inserted + good[at + cut :]
        try:
            is_cancel = pb.StreamRequest.FromString(data).HasField("cancel_execution")
        except DecodeError:
            is_cancel = False
        stream.send(data, make_call(id="last"))
        ids = [stream.receive().request_id for _ in range(2 - is_cancel)]
        assert ids.count("last") == 1

    mutate()
    assert stream.finish() == []


@given(st.text(":/[]unix.0189-", max_size=12) | st.text(max_size=8))
def test_any_address_parses_or_is_a_user_error(text):
    with contextlib.suppress(UserError):
        assert isinstance(parse_address(text).target, str)


def test_any_config_loads_or_is_a_user_error(tmp_path):
    keys = st.sampled_from(
        ["timeout", "workers", "max_pending_bytes", "socket_mode", "policies", "policy_dirs"]
    )
    tokens = st.sampled_from(
        [*"{}[]:,-&*!|'\"\n\t #0.e", "1e999", "!!int", "<<", "0x", "ms", "\0", "\ud7ff", "lane"]
    )

    @settings(max_examples=500)
    @given(keys, st.lists(tokens, max_size=8), st.binary(max_size=2))
    def check(key, value, tail):
        (tmp_path / "c").write_bytes(f"{key}: {''.join(value)}".encode() + tail)
        with contextlib.suppress(UserError):
            assert load({"config": str(tmp_path / "c")}, {}).timeout > 0

    check()

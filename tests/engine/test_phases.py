"""What each hook is handed and what it can answer, over a socket, in every lane."""

import pytest

from sidecar.wire_form.generated import executor_pb2 as pb
from sidecar.wire_form.plain import plain
from tests.support.client import make_call, metadata, outcome
from tests.support.server import LANES

EXTRAS = {"analytics_metadata": {"n": 1.0}, "dynamic_metadata": {"space": {"k": [True, None]}}}
HEADERS = {"headers_to_set": {"x-a": "größe"}, "headers_to_remove": ["x-b"], **EXTRAS}
ROUTING = {
    "upstream_name": "u",
    "path": "",
    "host": "h",
    "method": "PUT",
    "query_parameters_to_remove": ["q"],
}
IMMEDIATE = (
    "ImmediateResponse",
    "immediate_response",
    {"status_code": 403, "headers": {"a": "b"}, "body": "no"},
)
ACTIONS = [
    (
        "request_headers",
        "UpstreamRequestHeaderModifications",
        "upstream_request_header_modifications",
        HEADERS | ROUTING,
    ),
    (
        "request_body",
        "UpstreamRequestModifications",
        "upstream_request_modifications",
        HEADERS | ROUTING | {"body": ""},
    ),
    (
        "response_headers",
        "DownstreamResponseHeaderModifications",
        "downstream_response_header_modifications",
        HEADERS,
    ),
    (
        "response_body",
        "DownstreamResponseModifications",
        "downstream_response_modifications",
        {"status_code": 0},
    ),
    ("request_body_chunk", "ForwardRequestChunk", "forward_request_chunk", EXTRAS | {"body": "x"}),
    ("response_body_chunk", "ForwardResponseChunk", "forward_response_chunk", {}),
    ("response_body_chunk", "TerminateResponseChunk", "terminate_response_chunk", {"body": "bye"}),
    *[(f"{side}_{part}", *IMMEDIATE) for side in ("request", "response") for part in ("headers", "body")],
]
REPLY_FIELDS = {
    "request_headers": "request_header_action",
    "request_body": "request_action",
    "response_headers": "response_header_action",
    "response_body": "response_action",
    "request_body_chunk": "streaming_request_action",
    "response_body_chunk": "streaming_response_action",
}
REQUEST = "ctx.method, ctx.path, ctx.scheme, ctx.authority, ctx.headers.get('X-Tenant')"
RESPONSE = "ctx.request_method, ctx.response_status, ctx.response_headers.get_all(), ctx.request_body.content"
SEEN_REQUEST = ("POST", "/orders?page=2", "http", "localhost", ["acme"])
SEEN_RESPONSE = ("POST", 201, {"content-type": ["text/plain"]}, b"hi")


@pytest.fixture(params=LANES)
def lane(request):
    return request.param


@pytest.fixture
def instance(client, lane):
    return client.init(lane)


def test_every_action_reaches_the_wire(stream, instance):
    for phase, kind, field, values in ACTIONS:
        arguments = {key: value.encode() if key == "body" else value for key, value in values.items()}
        reply = stream.ask(make_call(instance, f"return sdk.{kind}(**{arguments})", phase=phase))
        assert plain(getattr(reply, REPLY_FIELDS[phase])) == {field: values}


def test_no_action_is_an_empty_payload_of_the_phase(stream, instance):
    for phase, field in REPLY_FIELDS.items():
        reply = stream.ask(make_call(instance, phase=phase))
        assert (reply.WhichOneof("payload"), plain(getattr(reply, field))) == (field, {})


def test_query_parameters_and_the_header_filter(stream, instance):
    script = """return sdk.UpstreamRequestHeaderModifications(
        query_parameters_to_add={'a': ['1', '2']},
        analytics_header_filter=sdk.DropHeaderAction('Allow', ['x']))"""
    sent = stream.ask(make_call(instance, script)).request_header_action.upstream_request_header_modifications
    assert sent.query_parameters_to_add["a"].values == ["1", "2"]
    assert sent.analytics_header_filter == pb.DropHeaderAction(action=1, headers=["x"])


def test_each_hook_sees_its_context(stream, instance):
    for phase, expression, expected in [
        ("request_headers", f"{REQUEST}, ctx.upstream", (*SEEN_REQUEST, None)),
        ("request_body", f"{REQUEST}, ctx.body.content", (*SEEN_REQUEST, b"hi")),
        ("request_body_chunk", f"{REQUEST}, chunk.chunk, chunk.index", (*SEEN_REQUEST, b"hi", 3)),
        ("response_headers", f"{RESPONSE}, ctx.upstream.response.status_code", (*SEEN_RESPONSE, 201)),
        ("response_body", f"{RESPONSE}, ctx.response_body.content", (*SEEN_RESPONSE, b"hi")),
        ("response_body_chunk", f"{RESPONSE}, chunk.end_of_stream", (*SEEN_RESPONSE, True)),
    ]:
        script = f"ctx.shared.metadata['seen'] = repr((call.phase.value, call.route_name, {expression}))"
        reply = stream.ask(make_call(instance, script, phase=phase, body=b"hi"))
        assert metadata(reply)["seen"] == repr((phase, "GET|/orders", *expected))


@pytest.mark.parametrize("phase", ["needs_more_request_data", "needs_more_response_data"])
def test_needs_more(client, stream, lane, phase):
    instance = client.init(lane, run="return not chunk.endswith(b'.')")
    replies = [stream.ask(make_call(instance, phase=phase, body=body)) for body in (b"half", b"whole.")]
    assert [plain(reply.needs_more_decision) for reply in replies] == [{"needs_more": True}, {}]
    assert replies[1].HasField("needs_more_decision")


def test_metadata_changed_in_place_is_sent(stream, instance):
    call = make_call(instance, "ctx.shared.metadata['list'].append(2)", metadata={"list": [1]})
    assert metadata(stream.ask(call)) == {"list": [1, 2]}


def test_no_call_sees_what_another_did_to_its_params(client, stream, lane):
    script = "params['n'] += 1\nparams.get('deep', []).append(0)\nctx.shared.metadata.update(params, run='')"
    for params, expected in [({"n": 1}, {"n": 2}), ({"n": 1, "deep": []}, {"n": 2, "deep": [0]})]:
        instance = client.init(lane, run=script, init="self.params['n'] = 50", **params)
        call = make_call(instance, params={"run": script, "init": "self.params['n'] = 50", **params})
        for _ in range(3):
            assert expected.items() <= metadata(stream.ask(call)).items()


def test_an_exception_is_an_execution_error(stream, instance):
    error = stream.ask(make_call(instance, "raise ValueError('why')", name="named")).error
    assert (error.error_type, error.message, error.policy_name) == (
        "execution_error",
        "ValueError: why",
        "named",
    )


def test_unknown_fields_are_ignored(stream, instance):
    newer = make_call(instance).SerializeToString() + b"\xfa\x07\x02hi"
    assert outcome(stream.ask(newer)) == "ok"

"""Envoy's side of a call, without Envoy."""

from types import SimpleNamespace

import pytest
from apip_sdk_core.policy import v1alpha2 as sdk

from sidecar.chain.messages import Exchange, HttpRequest, HttpResponse
from sidecar.chain.plan import Chain
from sidecar.chain.traversal import Traversal
from sidecar.envoy.codec import CODECS, HookRequest
from sidecar.errors import CallError
from sidecar.hosting.spec import InstanceSpec
from sidecar.policy.host import Facts, Hold
from sidecar.wire_form.codec import BY_NAME
from sidecar.wire_form.forwarding import facts_in
from sidecar.wire_form.generated import executor_pb2 as pb

IDS = ("call", "http", "route", "", "")


def result_of(phase, action, metadata=None):
    return CODECS[phase].result(
        HookRequest(IDS, object(), None, SimpleNamespace(metadata=metadata)), (), action
    )


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"status_code": 403.0, "headers": [(b"x-a", b"1")], "body": bytearray(b"no")},
        {"status_code": 0, "analytics_metadata": [("n", (1, True, None))], "dynamic_metadata": {"ns": None}},
        {"analytics_header_filter": sdk.DropHeaderAction("ALLOW", ("x-a",))},
    ],
)
def test_an_odd_action_comes_out_as_the_engine_would_read_it(fields):
    action, metadata = sdk.ImmediateResponse(**fields), {b"count": 1, "list": (1, {"a": None})}
    reply = BY_NAME["request_body"].write_reply("", action, metadata)
    assert result_of("request_body", action, metadata) == CODECS["request_body"].from_tier(None, reply)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"status_code": 1 << 31}, "status_code: has the wrong type or is out of range"),
        ({"headers": {"x-a": "1\r\nx-b: 2"}}, "headers: holds a line break"),
        ({"headers": {"x-a": "\ud800"}}, "headers: holds text that is not valid Unicode"),
        ({"body": "text"}, "body: expected bytes"),
        ({"analytics_metadata": {"a": {1}}}, "has no JSON form"),
    ],
)
def test_both_fronts_refuse_the_same_actions(fields, cause):
    with pytest.raises(CallError, match=cause):
        result_of("request_body", sdk.ImmediateResponse(**fields))
    with pytest.raises(CallError, match=cause):
        BY_NAME["request_body"].write_reply("", sdk.ImmediateResponse(**fields))


def test_a_hold_survives_even_from_an_exported_copy_of_the_library():
    copied = type("Hold", (sdk.ForwardResponseChunk,), {"holds": True})
    assert type(result_of("response_body_chunk", copied())[0]) is Hold


def test_facts_travel_with_a_call_to_the_tier():
    facts, spec = Facts(True, "127.0.0.1"), InstanceSpec("mine", "v1", sdk.PolicyMetadata(), {})
    traversal = Traversal(Chain([]), Exchange(HttpRequest(), HttpResponse()))
    hook = SimpleNamespace(instance=SimpleNamespace(spec=spec, takes_facts=True))
    sent = CODECS["request_headers"].for_tier(HookRequest(IDS, traversal=traversal, facts=facts), hook)
    assert facts_in(pb.StreamRequest.FromString(sent)) == facts

"""Whatever the stock executor takes from a policy, we take, with the same result."""

import asyncio
import email.message
import inspect
from types import SimpleNamespace

import apip_sdk_core as sdk
import pytest
from google.protobuf.struct_pb2 import Struct

from sidecar.chain.messages import Exchange, HttpRequest
from sidecar.errors import CallError
from sidecar.hosting.inspection.methods import find_batch_form, find_hook
from sidecar.hosting.instance import Instance
from sidecar.settings.schema import PolicySettings
from sidecar.wire_form.codec import BY_NAME
from sidecar.wire_form.generated import executor_pb2 as pb
from sidecar.wire_form.plain import plain
from sidecar.wire_form.requests import build_call
from sidecar.wire_form.specs import spec_of

Edit = sdk.UpstreamRequestHeaderModifications


class Forbidden:
    def __index__(self):
        return 403


class EqualToAll(str):
    def __eq__(self, other):
        return True

    def __ne__(self, other):
        return False


def written(action, phase="request_headers"):
    reply = pb.StreamResponse.FromString(BY_NAME[phase].write_reply("r", action))
    return next(iter(plain(getattr(reply, BY_NAME[phase].reply)).values()))


def test_fields_take_what_protobuf_takes():
    repeated, struct = email.message.Message(), Struct()
    repeated["a"], repeated["a"] = "first", "second"
    struct.update({"list": [1]})
    for field, given, expected in [
        ("headers_to_set", [("a", "b")], {"a": "b"}),
        ("headers_to_set", iter([(b"a", b"b")]), {"a": "b"}),
        ("headers_to_set", repeated, {"a": "first"}),
        ("headers_to_remove", "ab", ["a", "b"]),
        ("query_parameters_to_add", {"page": "12"}, {"page": {"values": ["1", "2"]}}),
        ("analytics_metadata", iter([(b"k", struct["list"])]), {"k": [1]}),
        ("dynamic_metadata", {"space": struct}, {"space": {"list": [1]}}),
        ("path", EqualToAll("/a"), "/a"),
    ]:
        assert written(Edit(**{"headers_to_set": {"x": "y"}, field: given}))[field] == expected


def test_a_number_is_anything_with_an_index():
    assert written(sdk.ImmediateResponse(status_code=Forbidden())) == {"status_code": 403}
    assert written(Forbidden(), "needs_more_request_data") is True


def test_a_line_break_in_a_generator_is_refused():
    with pytest.raises(CallError, match="line break"):
        written(Edit(headers_to_set=iter([("a", "b\n"), ("c", "d")])))


class Policy(sdk.RequestPolicy):
    def mode(self):
        return sdk.ProcessingMode(request_body_mode=sdk.BodyProcessingMode.BUFFER)

    def on_request_body(self, call, ctx, params):
        return "single"

    def on_request_body_batch(self, calls):
        return ["batched"] * len(calls)


def hook_and_call(body):
    policy = SimpleNamespace(thread=None, settings=PolicySettings())
    instance = Instance(policy, spec_of(pb.InitPolicyRequest()))
    instance.bind(Policy())
    exchange = Exchange(HttpRequest(headers={"a": ["b"]}, body=body))
    return instance.hooks["request_body"], build_call(BY_NAME["request_body"], exchange, {})


def test_metadata_comes_from_the_shared_context_that_the_hook_was_given():
    hook, call = hook_and_call(b"")
    arguments = BY_NAME["request_body"].arguments(call, hook, bool)
    ctx = arguments[1]
    ctx.shared.metadata = [("from", "original")]
    ctx.shared = sdk.SharedContext(metadata={"from": "replacement"})
    assert ctx.shared.metadata == {"from": "replacement"}
    reply = pb.StreamResponse.FromString(BY_NAME["request_body"].result(call, arguments, None))
    assert plain(reply.updated_metadata) == {"from": "original"}


def test_the_objects_of_a_large_request_hold_no_part_of_it():
    hook, call = hook_and_call(bytes(100_000))
    call.request_body.context.upstream.SetInParent()
    execution, ctx, _ = BY_NAME["request_body"].arguments(call, hook, bool)
    call.execution_metadata.trace.trace_id = call.shared_context.api_id = "changed"
    call.request_body.context.headers.values["a"].values.append("changed")
    assert (execution.trace_id, ctx.shared.api_id, ctx.headers.get("a")) == (None, "", ["b"])
    assert (ctx.body.content, ctx.upstream) == (bytes(100_000), sdk.UpstreamRequestContext())


def test_a_rebound_hook_is_called_even_in_place_of_its_batch_form():
    policy = Policy()
    hook, batch = find_hook(policy, "on_request_body", False), find_batch_form(policy, "on_request_body")
    assert (hook(1, 2, 3), batch([(1, 2, 3)])) == ("single", ["batched"])
    policy.on_request_body = lambda *_: "rebound"
    assert (hook(1, 2, 3), batch([(1, 2, 3)])) == ("rebound", ["rebound"])


@pytest.mark.parametrize(
    "attributes",
    [
        {"on_request_body": lambda *_: None},
        {"on_request_body_batch": 32},
        {"on_request_body_batch": lambda self, items, model: None},
    ],
)
def test_what_only_has_the_name_is_no_batch_form(attributes):
    assert find_batch_form(type("Derived", (Policy,), attributes)(), "on_request_body") is None


def test_a_proxy_that_only_looks_async_is_called_as_a_sync_hook():
    async def inner():
        return "done"

    class Proxy:
        __class__ = type(inner)

        def __getattr__(self, name):
            return getattr(inner, name)

        def __call__(self):
            return asyncio.run(inner())

    assert inspect.iscoroutinefunction(Proxy())
    assert find_hook(SimpleNamespace(hook=Proxy()), "hook", False)() == "done"

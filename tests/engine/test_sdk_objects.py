"""Lazily converted objects cannot be told from plain ones."""

import copy
import dataclasses
import json
import pickle
from datetime import datetime, timezone
from types import SimpleNamespace

import apip_sdk_core as sdk
import orjson
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sidecar.phases import PHASE_BY_NAME
from sidecar.wire_form.contexts import PlainBuilder
from sidecar.wire_form.generated import executor_pb2 as pb
from sidecar.wire_form.params import RepeatedParams
from sidecar.wire_form.sdk_patches import builder_for, lazy_headers
from tests.support.client import make_call, metadata

SHARED = sdk.SharedContext(
    project_id="p",
    request_id="r",
    metadata={"a": [1.0, {"b": None}]},
    api_id="i",
    api_name="n",
    api_version="v",
    api_kind="k",
    api_context="c",
    operation_path="o",
    auth_context=sdk.AuthContext(
        subject="me", audience=["x"], scopes={"read": True}, previous=sdk.AuthContext(issuer="old")
    ),
)


PHASE = PHASE_BY_NAME["request_body"]
LAZY = builder_for(PHASE)


@pytest.fixture(params=[LAZY, PlainBuilder(PHASE)], ids=["lazy", "plain"])
def ctx(request):
    return arguments_from(request.param)[1]


def arguments_from(builder):
    shared = pb.SharedContext(project_id="p", request_id="r", api_id="i", api_name="n", api_version="v")
    shared.api_kind, shared.api_context, shared.operation_path = "k", "c", "o"
    shared.metadata.update({"a": [1, {"b": None}]})
    shared.auth_context.MergeFrom(pb.AuthContext(subject="me", audience=["x"], scopes={"read": True}))
    shared.auth_context.previous.issuer = "old"
    wire = pb.RequestContext(path="/", vhost="h", body=pb.Body(content=b"hi", present=True))
    wire.headers.values["X-Mixed"].values.extend(["1", "2"])
    call = pb.StreamRequest(shared_context=shared, request_body={"context": wire})
    instance = SimpleNamespace(name="p", version="v1", metadata=sdk.PolicyMetadata())
    return builder.arguments(call, call.request_body, instance, RepeatedParams(call.params), bool)


@pytest.mark.parametrize(
    "view",
    [
        type,
        repr,
        dataclasses.asdict,
        dataclasses.astuple,
        copy.copy,
        copy.deepcopy,
        pickle.dumps,
        orjson.dumps,
        lambda shared: dataclasses.replace(shared, api_id="new"),
        lambda shared: json.dumps(shared.metadata),
        lambda shared: shared,
    ],
)
def test_an_unread_object_gives_what_a_plain_one_does(ctx, view):
    assert view(ctx.shared) == view(SHARED)


@pytest.mark.parametrize("clone", [copy.copy, copy.deepcopy, lambda ctx: pickle.loads(pickle.dumps(ctx))])
def test_a_copy_of_an_unread_context_is_whole(ctx, clone):
    ctx = clone(ctx)
    assert type(ctx) is sdk.RequestContext
    assert (ctx.shared, ctx.body, ctx.vhost, ctx.downstream) == (
        SHARED,
        sdk.Body(b"hi", False, True),
        "h",
        None,
    )
    assert type(ctx.headers) is sdk.Headers
    assert vars(ctx.headers) == vars(sdk.Headers({"x-mixed": ["1", "2"]}))


def test_a_field_can_be_set_before_it_is_read_and_deleted(ctx):
    ctx.body = None
    del ctx.upstream
    assert ctx.body is None
    assert not hasattr(ctx, "upstream")


def test_metadata_is_converted_only_when_read():
    arguments = arguments_from(LAZY)
    ctx = arguments[1]
    assert ctx.shared.api_id == "i"
    assert LAZY.metadata_to_send(arguments) is None
    assert ctx.shared.metadata is LAZY.metadata_to_send(arguments)


def test_the_execution_context_can_be_copied_and_pickled(client, stream):
    script = """
        import copy, dataclasses, pickle
        clones = [copy.deepcopy(call), pickle.loads(pickle.dumps(call))]
        clones.append(sdk.ExecutionContext(**dataclasses.asdict(call)))
        seen = [[str(c.deadline), c.trace_id, c.span_id, c.is_cancelled()] for c in clones]
        ctx.shared.metadata['seen'] = seen
    """
    call = make_call(client.init("thread"), script)
    deadline = datetime(2200, 1, 2, tzinfo=timezone.utc)
    call.execution_metadata.deadline.FromDatetime(deadline)
    call.execution_metadata.trace.trace_id = "abc"
    assert metadata(stream.ask(call))["seen"] == [[str(deadline), "abc", None, False]] * 3


@given(
    st.dictionaries(
        st.sampled_from(["a", "B", "x-1", "é", "İ", "1", ""]), st.lists(st.text(max_size=2), max_size=2)
    ),
    st.sampled_from(["a", "A", "b", "X-1", "É", "i̇", "1", "", "none", "\ud800"]),
)
def test_unread_headers_answer_as_plain_ones_do(values, name):
    wire = pb.Headers(values={key: pb.StringList(values=each) for key, each in values.items()})
    for view in (
        lambda headers: (
            headers.get(name),
            headers.has(name),
            headers.get(name).append(1),
            headers.get(name),
        ),
        lambda headers: (len(headers), sorted(headers), headers.get_all()),
        lambda headers: json.dumps(headers, default=vars, sort_keys=True),
        lambda headers: vars(copy.deepcopy(headers)),
        lambda headers: vars(pickle.loads(pickle.dumps(headers))),
    ):
        assert view(lazy_headers(wire)) == view(sdk.Headers(values))

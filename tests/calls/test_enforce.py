"""A policy with `enforce: false` runs, is counted and logged, and changes nothing."""

import json
import time

import pytest
from apip_sdk_core.policy import v1alpha2 as sdk

from sidecar.errors import UserError
from sidecar.hosting.discovery.definition import own_defaults
from sidecar.wire_form.reading_replies import action_of
from tests.support.client import make_call, outcome
from tests.support.envoy import MODES, Backend, Envoy, start_sidecar
from tests.support.server import LANES, Server, eventually

WATCHED = {lane: {"enforce": False, "on_error": "deny"} for lane in LANES}
WOULD = {
    "respond": ("request_headers", "return sdk.ImmediateResponse(403)"),
    "modify": ("response_body", "return sdk.DownstreamResponseModifications(b'other')"),
    "terminate": ("response_body_chunk", "return sdk.TerminateResponseChunk(b'stop')"),
    "wait": ("needs_more_response_data", "return True"),
    "error": ("request_body", "raise ValueError"),
    "pass": ("request_headers", "return None"),
}
COUNT = "ctx.shared.metadata['n'] = ctx.shared.metadata.get('n', 0) + 1\n"


@pytest.fixture(scope="module")
def watched(tmp_path_factory):
    decisions = tmp_path_factory.mktemp("enforce") / "decisions"
    server = Server("--transport", "h2", "--decision-log", decisions, policies=WATCHED)
    server.decisions = decisions
    yield server
    server.remove()


@pytest.mark.parametrize("lane", LANES)
@pytest.mark.parametrize("decision", WOULD)
def test_what_it_would_do_is_only_counted(watched, lane, decision):
    phase, script = WOULD[decision]
    before = watched.metric("unenforced_total", policy=lane, decision=decision)
    reply = watched.client.execute(
        make_call(watched.client.init(lane, run=script), script, phase=phase, body=b"x")
    )
    passes = sdk.ForwardResponseChunk() if reply.HasField("streaming_response_action") else None
    assert (outcome(reply), action_of(reply) or None) == ("ok", passes)
    assert watched.metric("unenforced_total", policy=lane, decision=decision) == before + 1


def test_it_is_logged(watched):
    watched.client.execute(make_call(name="async", run="return sdk.ImmediateResponse(418)", id="teapot"))
    eventually(lambda: "not enforced: it would respond: 418" in watched.log())
    line = eventually(
        lambda: [each for each in watched.decisions.read_text().splitlines() if "teapot" in each]
    )
    assert {"decision": "respond", "status": 418, "enforced": False}.items() <= json.loads(line[0]).items()


@pytest.mark.parametrize("lane", LANES)
def test_only_it_sees_the_metadata_that_it_writes(watched, lane, mark):
    script = COUNT + f"note('{mark}', [ctx.shared.metadata['n'], ctx.shared.metadata['theirs']])"
    for http_id, theirs in [(mark, "a"), (mark, "b"), (f"other-{mark}", "c")]:
        reply = watched.client.execute(
            make_call(name=lane, run=script, http_id=http_id, metadata={"theirs": theirs})
        )
        assert not reply.updated_metadata
    assert watched.notes(mark) == ["[1, 'a']", "[2.0, 'b']", "[1, 'c']"]


def test_a_slow_call_is_skipped_before_the_engine_gives_up(watched):
    call = make_call(name="thread", run="while not call.is_cancelled(): time.sleep(0.002)")
    call.execution_metadata.deadline.FromNanoseconds(time.time_ns() + 300_000_000)
    assert outcome(watched.client.execute(call)) == "ok"


def test_a_policy_cannot_turn_itself_off():
    with pytest.raises(UserError, match="only the operator"):
        own_defaults({"enforce": False}, "sidecar")


def test_behind_envoy():
    own = COUNT + "note('own', ctx.shared.metadata['n'])\nreturn sdk.ImmediateResponse(403)"
    other = "note('other', ctx.shared.metadata)"
    policies = [{"name": "thread", "params": {"run": own}}, {"name": "inline", "params": {"run": other}}]
    sidecar = start_sidecar([{"name": "all", "policies": policies}], policies={"thread": {"enforce": False}})
    backend = Backend()
    envoy = Envoy(sidecar, backend, {"override": MODES["override"]})
    try:
        answer = envoy.request("override", "POST", "/", {}, b"hello")
        assert (answer.status, answer.body) == (200, b"hello")
        assert (sidecar.notes("own"), set(sidecar.notes("other"))) == (["1", "2.0", "3.0", "4.0"], {"{}"})
    finally:
        for running in (envoy, backend, sidecar):
            running.remove()

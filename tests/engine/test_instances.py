"""InitPolicy, DestroyPolicy, and the instances that a call makes for itself."""

import pytest

from sidecar.wire_form.generated import executor_pb2 as pb
from tests.support.client import cancel_of, make_call, metadata, outcome
from tests.support.server import LANES, waits_for


def test_init_reports_mode_and_capabilities(client):
    reply = client.try_init("header-edit", "v1.4.2", response={"remove": ["server"]})
    assert reply.capabilities == pb.PolicyCapabilities(response_headers=True)
    assert reply.processing_mode == pb.ProcessingMode(
        request_header_mode=1, request_body_mode=1, response_header_mode=2, response_body_mode=1
    )


@pytest.mark.parametrize(
    ("name", "version", "init", "cause"),
    [
        ("missing", "v1", "", "no policy missing:v1"),
        ("thread", "v2", "", "it has v1"),
        ("thread", "v1", "raise KeyError('model')", "KeyError: 'model'"),
        ("thread", "v1", "self.mode = sdk.ProcessingMode", "request_body_mode is SKIP, but"),
        ("thread", "v1", "self.mode = dict", "must return a ProcessingMode"),
    ],
)
def test_a_failed_init_names_the_cause(client, name, version, init, cause):
    reply = client.try_init(name, version, init=init)
    assert not reply.success
    assert cause in reply.error_message


def test_a_factory_gets_the_routes_metadata_and_floats(server, client, mark):
    client.init("thread", n=3, init=f"note('{mark}', (self.metadata.api_name, self.params['n']))")
    assert server.notes(mark) == ["('shop', 3.0)"]


def test_only_aopen_and_aclose_run_on_the_main_thread(server, client, mark):
    steps = {
        step: f"note('{mark}', ('{step}', threading.get_native_id() == os.getpid()))"
        for step in ("init", "aopen", "aclose", "close")
    }
    assert client.destroy(client.init("async", **steps)).success
    assert server.notes(mark) == [
        "('init', False)",
        "('aopen', True)",
        "('aclose', True)",
        "('close', False)",
    ]


def test_close_runs_once_after_the_last_call_even_a_cancelled_one(server, client, stream, mark):
    instance = client.init("thread", close=f"note('{mark}-order', 'closed')")
    stream.send(make_call(instance, waits_for("thread", mark) + f"note('{mark}-order', 'ran')", id="a"))
    server.await_notes(f"{mark}-started")
    assert outcome(stream.ask(cancel_of("a"))) == "cancelled"
    assert client.destroy(instance).success
    assert client.destroy(instance).success
    assert outcome(stream.ask(make_call(instance))) == "execution_error"
    server.post(mark)
    assert server.await_notes(f"{mark}-order", 2) == ["ran", "closed"]


def test_a_phase_without_a_hook_is_an_error(client):
    error = client.execute(make_call(client.init("header-edit"), phase="response_body")).error
    assert error.error_type == "execution_error"
    assert "on_response_body" in error.message


@pytest.mark.parametrize("lane", LANES)
def test_calls_without_an_id_share_one_instance_for_equal_params(server, client, stream, lane, mark):
    params = {"init": f"note('{mark}')", "run": "ctx.shared.metadata['n'] = params['n']", "n": 1}
    stream.send(*[make_call(name=lane, params=params) for _ in range(10)])
    assert [metadata(reply) for reply in stream.collect(10).values()] == [{"n": 1}] * 10
    made = len(server.notes(mark))
    assert metadata(client.execute(make_call(name=lane, params=dict(reversed(params.items()))))) == {"n": 1}
    assert len(server.notes(mark)) == made
    assert metadata(client.execute(make_call(name=lane, params=params | {"n": 2}))) == {"n": 2}
    assert len(server.notes(mark)) == 2 * made


def test_a_failed_factory_is_tried_again(server, client, mark):
    call = make_call(name="thread", params={"init": f"assert (BOARD / '{mark}').exists(), 'not yet'"})
    assert "not yet" in client.execute(call).error.message
    server.post(mark)
    assert outcome(client.execute(call)) == "ok"


def test_a_call_that_waits_for_its_factory_can_be_cancelled(server, stream, mark):
    stream.send(make_call(name="thread", id="a", params={"init": waits_for("thread", mark)}))
    assert outcome(stream.ask(cancel_of("a"))) == "cancelled"
    server.post(mark)


def test_the_cache_is_bounded_and_closes_what_it_drops(start):
    server = start("--instance-cache", "7")
    for n in range(7 + 5):
        server.client.execute(make_call(name="inline", params={"n": n, "close": f"note('closed', {n})"}))
    assert sorted(server.await_notes("closed", 5)) == list("01234")
    assert server.metric("instances") == 7

"""What stock's contract means for instances, where `tests/parity` cannot ask stock for the answer."""

import json

import grpc
import pytest

from tests.support.client import cancel_of, make_call, outcome
from tests.support.server import eventually, waits_for

TRANSPORTS = ["h2"]
STOCK = ("--contract", "stock")
NOTE_THREAD = "note('closed', (self.params['n'], threading.current_thread() is threading.main_thread()))"


def test_a_stop_closes_in_order_across_lanes_and_before_adaptive_policies(start):
    server = start(*STOCK, policies={"inline": {"contract": "adaptive"}, "process": {"workers": 1}})
    for number, lane in enumerate(["inline", "thread", "process", "async", "thread"]):
        server.client.init(lane, n=str(number), close=NOTE_THREAD)
    assert server.stop() == 0
    assert server.notes("closed") == [*(f"('{n}', True)" for n in "1234"), "('0', False)"]


def test_a_stop_closes_first_and_then_waits_for_a_hook(start):
    # The hook outlasts the drain, so this takes the five seconds of the default grace.
    server = start(*STOCK)
    instance = server.client.init("thread", close="note('steps', 'closed'); note('go')")
    stream = server.client.stream()
    stream.send(
        make_call(instance, waits_for("thread", "go") + "time.sleep(0.2); note('steps', 'ran')", id="a")
    )
    server.await_notes("go-started")
    assert outcome(stream.ask(cancel_of("a"))) == "cancelled"
    assert server.stop() == 0
    assert server.notes("steps") == ["closed", "ran"]


def test_a_chosen_grace_limits_a_close_that_hangs(start):
    server = start(*STOCK, "--grace", "0.3")
    server.client.init("thread", close="wait('never')")
    server.client.init("thread", close="note('closed')")
    assert server.stop() == 0
    assert server.notes("closed") == [""]


def test_what_a_late_or_unclaimed_factory_made_stays_open_until_the_stop(start):
    server = start(*STOCK, "--init-timeout", "0.5")
    params = {"close": NOTE_THREAD, "init": waits_for("thread", "go") + "note('made')"}
    with pytest.raises(grpc.RpcError):
        server.client.try_init("thread", "v1", 0.1, n="a", **params)
    assert "took longer" in server.client.try_init("thread", n="b", **params).error_message
    server.post("go")
    made = len(server.notes("go-started"))
    server.await_notes("made", made)
    server.client.init("thread")
    assert server.notes("closed") == []
    assert server.stop() == 0
    assert len(server.notes("closed")) == made


def test_a_full_cache_refuses_the_route_that_filled_it_and_closes_nothing(start):
    server = start(*STOCK, "--instance-cache", "3")

    def ask(route, number):
        call = make_call(name="thread", params={"n": number, "close": "note('closed')"})
        call.execution_metadata.route_name = route
        return outcome(server.client.execute(call))

    assert [ask("flood", number) for number in range(5)] == ["ok"] * 3 + ["overloaded"] * 2
    assert [ask("other", 9), ask("flood", 0)] == ["ok", "ok"]
    assert server.notes("closed") == []


def test_an_edit_of_the_routes_file_closes_nothing(start, tmp_path):
    def write(number):
        policy = {"name": "thread", "params": {"n": number, "close": NOTE_THREAD}}
        (tmp_path / "new.yaml").write_text(json.dumps({"routes": [{"name": "all", "policies": [policy]}]}))
        (tmp_path / "new.yaml").replace(tmp_path / "routes.yaml")

    write("old")
    server = start(*STOCK, "--routes", tmp_path / "routes.yaml")
    write("new")
    eventually(lambda: "reloaded the routes" in server.log())
    assert server.stop() == 0
    assert server.notes("closed") == ["('old', True)", "('new', True)"]


@pytest.mark.parametrize(("env", "warnings"), [({}, 1), ({"SIDECAR_CONTRACT": "adaptive"}, 0)])
def test_stocks_command_line_warns_unless_a_contract_is_chosen(start, env, warnings):
    assert start(env=env).log().count("SIDECAR_CONTRACT=stock") == warnings

"""Calls that would miss their SLO, with real sidecars as the tier."""

import signal
import time
from collections import Counter

import pytest

from sidecar.errors import UserError
from sidecar.scaling.tier import parse_upstream
from tests.support.certificates import server_flags, write_certificates
from tests.support.client import cancel_of, make_call, metadata, outcome
from tests.support.server import IMPORTABLE, eventually, free_port, run_cli, waits_for

WHO = "ctx.shared.metadata['board'] = str(BOARD)\n"
OFFLOADED = {"max_concurrent": 1, "slo_ms": 3000, "offload": True}


class Full:
    """A sidecar whose one place for `thread` is taken, so that every further call would be late."""

    def __init__(self, start, *tier, flags=(), other=None, params=None, **settings):
        upstream = ["--upstream", ",".join(each.listen for each in tier)] if tier else []
        policies = {"thread": OFFLOADED | settings, "other": other or {}}
        self.server = start(*upstream, *flags, policies=policies)
        self.stream, self.instance = (
            self.server.client.stream(),
            self.server.client.init("thread", **params or {}),
        )
        self.stream.send(make_call(self.instance, waits_for("thread", "free"), id="holder"))
        self.server.await_notes("free-started")

    def send(self, script="", **options):
        self.stream.send(make_call(self.instance, script, **options))

    def ask(self, script="", **options):
        return self.stream.ask(make_call(self.instance, script, **options))

    def free(self):
        """Lets the holder go, and returns the other replies."""
        self.server.post("free")
        return [reply for reply in self.stream.finish() if reply.request_id != "holder"]


def test_late_calls_go_round_the_tier_with_the_same_params_and_route(start):
    tier = [start(), start()]
    params = {
        "run": WHO + "ctx.shared.metadata['saw'] = [self.metadata.api_name, self.params['n'], params['n']]",
        "n": 7,
    }
    local = Full(start, *tier, params=params)
    eventually(lambda: len({metadata(local.ask(params=params))["board"] for _ in range(2)}) == 2)
    replies = [metadata(local.ask(params=params)) for _ in range(10)]
    assert Counter(reply["board"] for reply in replies) == {str(each.folder): 5 for each in tier}
    assert all(reply["saw"] == ["shop", 7, 7] for reply in replies)
    assert local.server.metric("calls_total", lane="upstream", outcome="ok") >= 12


def test_a_needs_more_call_takes_its_instances_params_along(start):
    local = Full(start, start(), params={"run": "return True"})
    assert local.ask(phase="needs_more_request_data").needs_more_decision.needs_more


def test_a_cancel_and_a_deadline_travel_along(start):
    tier = start()
    local = Full(start, tier)
    local.send("note('seen')\nwhile not call.is_cancelled(): time.sleep(0.002)\nnote('seen')", id="a")
    tier.await_notes("seen")
    assert outcome(local.stream.ask(cancel_of("a"))) == "cancelled"
    tier.await_notes("seen", 2)
    call = make_call(local.instance, "ctx.shared.metadata['deadline'] = call.deadline.timestamp()")
    call.execution_metadata.deadline.seconds = deadline = int(time.time()) + 20
    assert deadline - 20 < metadata(local.stream.ask(call))["deadline"] <= deadline


def test_a_call_is_forwarded_once_at_most(start):
    far = start()
    middle = Full(start, far)
    local = Full(start, middle.server)
    local.send(WHO)
    eventually(lambda: middle.server.metric("calls_in_flight") == 2)
    middle.free()
    assert metadata(local.stream.receive())["board"] == str(middle.server.folder)
    assert far.metric("calls_total") == 0


def test_a_hooks_error_upstream_is_final_and_the_senders_on_error_applies(start):
    tier = start(policies={"thread": {"on_error": "skip"}})
    local = Full(start, tier, on_error="deny")
    assert local.ask("note('ran')\n1 / 0").request_header_action.immediate_response.status_code == 503
    assert (local.free(), local.server.notes("ran"), tier.notes("ran")) == ([], [], [""])


def test_when_the_tier_dies_its_calls_run_here_and_it_is_left_alone_until_it_is_back(start):
    tier = start()
    local = Full(start, tier)
    for _ in range(6):
        local.send(f"note('in')\nif str(BOARD) == '{tier.folder}': wait('never')")
    tier.await_notes("in", 6)
    tier.kill()
    eventually(lambda: local.server.metric("upstream_paused") == 1)
    tier.start()
    sent = []
    eventually(lambda: sent.append(local.send()) or local.server.metric("upstream_paused") == 0)
    assert [outcome(reply) for reply in local.free()] == ["ok"] * (6 + len(sent))
    assert len(local.server.notes("in")) == 6


def test_a_frozen_tier_is_given_up(start):
    tier = start()
    local = Full(start, tier, slo_ms=20)
    tier.process.send_signal(signal.SIGSTOP)
    local.send(WHO)
    eventually(lambda: local.server.metric("upstream_returns_total") == 1)
    assert [metadata(reply)["board"] for reply in local.free()] == [str(local.server.folder)]


def test_mutual_tls_to_a_tier_found_by_name(start, tmp_path):
    write_certificates(tmp_path)
    port = free_port()
    tier = start(*server_flags(tmp_path), "--tls-client-ca", tmp_path / "ca.pem", listen=f"127.0.0.1:{port}")
    files = {"ca": "ca.pem", "cert": "client.pem", "key": "client.key"}
    flags = [
        f"--upstream=localhost:{port}",
        *(f"--upstream-{key}={tmp_path / name}" for key, name in files.items()),
    ]
    assert metadata(Full(start, flags=flags).ask(WHO))["board"] == str(tier.folder)


def test_a_fallback_takes_late_calls_and_each_is_counted(start):
    local = Full(start, offload=False, fallback="other")
    script = "ctx.shared.metadata['by'] = [call.policy_name, self.metadata.api_name]"
    local.send(script)  # starts the fallback's factory, and waits its own turn
    eventually(lambda: local.server.metric("instances") == 2)
    eventually(lambda: local.send(script) or local.server.metric("downgrades_total"))
    by = Counter(tuple(metadata(reply)["by"]) for reply in local.free())
    assert by["other", "shop"] == local.server.metric("downgrades_total", policy="thread") > 0
    assert by["thread", "shop"] > 0


def test_the_model_and_the_replicas_are_exported_only_with_an_slo(start, server):
    assert not [sample for sample in server.samples() if "replicas" in sample.name or "slo" in sample.name]
    own = start(policies={"thread": {"slo_multiple": 4, "max_concurrent": 2}})
    stream = own.client.stream()
    call = make_call(own.client.init("thread"), "time.sleep(0.01)")
    eventually(lambda: stream.ask(call) and own.metric("desired_replicas") > 0)
    assert own.metric("slo_seconds") >= 0.04
    assert own.metric("predicted_latency_seconds", statistic="p99") >= 0.01
    assert own.metric("observed_latency_seconds", statistic="mean") >= 0.01


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ("{offload: true}", "need slo_ms or slo_multiple"),
        ("{slo_ms: 5, fallback: othr}", "did you mean 'other'?"),
        ("{slo_ms: 5, fallback: other, on_error: deny}", "must have the same on_error"),
        ("{class: low_latency}", "did you mean 'low-latency'?"),
    ],
)
def test_a_mistake_stops_the_start(tmp_path, settings, cause):
    (tmp_path / "c").write_text(f"policies: {{thread: {settings}}}")
    result = run_cli(
        "--listen", tmp_path / "s", "--config", tmp_path / "c", env={"PYTHONPATH": str(IMPORTABLE)}
    )
    assert (result.returncode, cause in result.stderr) == (2, True), result.stderr


def test_a_slow_replica_is_passed_over(start):
    slow, sound = start(), start()
    local = Full(start, slow, sound)
    script = f"{WHO}if str(BOARD) == '{slow.folder}': time.sleep(1)"
    eventually(lambda: metadata(local.ask(script))["board"] == str(slow.folder))
    boards = Counter(metadata(local.ask(script))["board"] for _ in range(20))
    assert boards[str(sound.folder)] >= 17


@pytest.mark.parametrize("text", ["a:1,b:1", "/a.sock,127.0.0.1:1", "127.0.0.1:1,[::1]:1"])
def test_a_list_holds_one_kind_of_address_and_no_names(text):
    with pytest.raises(UserError, match="must be one name"):
        parse_upstream(text)

"""No unchecked byte reaches the backend or the client, and one request's fault touches no other."""

import http.client
import threading
from contextlib import closing, suppress

import pytest

from tests.envoy.gateway import (
    EVENTS,
    SHOUT_REQUEST,
    SHOUT_REQUEST_CHUNKS,
    SHOUT_RESPONSE,
    SHOUT_RESPONSE_CHUNKS,
    STREAM,
    STREAMING_MODES,
    Gateway,
    Gateways,
    route,
    send_chunk,
    staged_sidecar,
)
from tests.support.client import PATIENCE
from tests.support.envoy import BAD_FILTERS, MODES
from tests.support.server import eventually

PHASES = [f"{side}_{part}" for side in ("request", "response") for part in ("headers", "body", "body_chunk")]
RAISE = "raise ValueError('broken')"
HANG = "note('hung')\nwhile not call.is_cancelled(): time.sleep(0.002)\nnote('cancelled')"


def failing(phase, script):
    """A chunk hook's policy fails on a whole body too, which is what it gets in BUFFERED mode."""
    return {phase: script, phase.removesuffix("_chunk"): script}


def named(prefix, phase):
    return f"{prefix}-{PHASES.index(phase)}"


WORKING = [
    route("whole-request", SHOUT_REQUEST),
    route("whole-response", SHOUT_RESPONSE),
    route("chunks-request", SHOUT_REQUEST_CHUNKS),
    route("chunks-response", SHOUT_RESPONSE_CHUNKS),
    route("headers", {"response_headers": ""}),
]
HANGING = [route(named("hang", phase), failing(phase, HANG)) for phase in PHASES]
ROUTES = [
    *WORKING,
    *[route(named("error", phase), failing(phase, RAISE)) for phase in PHASES],
    *[route(named("skip", phase), failing(phase, RAISE), policy="other") for phase in PHASES],
    *[route(named("late", phase), failing(phase, HANG), policy="auto") for phase in PHASES],
    *HANGING,
    route("crash", {"request_body": "os._exit(1)"}, policy="process"),
]
POLICIES = {"other": {"on_error": "skip"}, "auto": {"lane": "thread", "timeout": 0.02, "on_error": "deny"}}
OPEN = {f"{name}-open": each | {"failure_mode_allow": True} for name, each in MODES.items()}
# An override mends these, or works beside them.
MIXED = {
    name: {"processing_mode": mode, "allow_mode_override": True}
    for name, mode in {
        "request-buffered": {"request_body_mode": "BUFFERED"},
        "request-streamed": {"request_body_mode": "STREAMED"},
        "response-skipped": {"response_header_mode": "SKIP"},
    }.items()
}
FILTERS = MODES | OPEN | MIXED | BAD_FILTERS | {"no-override": {"message_timeout": "0.3s"}}
SKIPS_THE_REQUEST = {"processing_mode": {"request_header_mode": "SKIP"}}
FILTERS |= {"skips": SKIPS_THE_REQUEST}
FILTERS |= {"skips-and-says": SKIPS_THE_REQUEST | {"response_attributes": ["response.code_details"]}}


@pytest.fixture(scope="module")
def gateways():
    with Gateways(ROUTES, filters=FILTERS, policies=POLICIES) as gateways:
        yield gateways


@pytest.fixture
def gateway(gateways, transport):
    yield gateways[transport]
    gateways[transport].await_release()


def tells_a_secret(visit):
    visit.read()
    visit.begin(200, EVENTS)
    visit.write(b"secret")
    visit.end()


def all_that_arrives(connection):
    """Every byte until Envoy closes the connection, since a broken response may not parse."""
    received = b""
    with closing(connection), suppress(ConnectionError):
        while data := connection.sock.recv(65536):
            received += data
    return received


def send_a_secret(gateway, listener, path):
    marked = gateway.expect(tells_a_secret) | STREAM | {"connection": "close"}
    connection = gateway.begin(listener, "POST", path, marked)
    with suppress(ConnectionError):
        connection.send(b"6\r\nsecret\r\n0\r\n\r\n")
    return marked, connection


def attempt(gateway, listener, path):
    """Sends a secret each way. Returns the bytes that reached the backend, and those that came back."""
    marked, connection = send_a_secret(gateway, listener, path)
    received = all_that_arrives(connection)
    return b"".join(visit.body for visit in gateway.visits(marked)), received


def assert_stopped(side, sent, received, status):
    """The client gets `status`, or a response that is plainly cut short if its head had gone."""
    assert b"secret" not in (sent if side.startswith("request") else b"") + received
    is_cut_short = not received or (b"chunked" in received and not received.endswith(b"0\r\n\r\n"))
    assert received.startswith(b"HTTP/1.1 %d" % status) or (side.startswith("response") and is_cut_short)


@pytest.mark.parametrize("phase", PHASES)
@pytest.mark.parametrize(("fault", "status"), [("error", 500), ("late", 503)])
def test_an_error_or_a_timeout_stops_the_exchange_even_if_envoy_fails_open(gateway, fault, status, phase):
    for listener in MODES | OPEN:
        assert_stopped(phase, *attempt(gateway, listener, f"/{named(fault, phase)}"), status)


@pytest.mark.parametrize("phase", PHASES)
def test_on_error_skip_lets_it_pass(gateway, phase):
    for mode in MODES:
        sent, received = attempt(gateway, mode, f"/{named('skip', phase)}")
        assert sent == b"secret"
        assert received.endswith(b"secret\r\n0\r\n\r\n"), mode


def test_a_workers_death_stops_the_exchange(gateway):
    assert_stopped("request", *attempt(gateway, "override", "/crash"), 500)


@pytest.mark.parametrize(
    ("listener", "path", "status", "advice"),
    [
        ("no-override", "/whole-request", 500, "Set allow_mode_override"),
        ("no-override", "/chunks-request", 500, "Set allow_mode_override"),
        ("no-override", "/whole-response", 504, "Set allow_mode_override"),
        ("no-override", "/chunks-response", 500, "Set allow_mode_override"),
        ("partial", "/whole-request", 500, "request_body_mode is BUFFERED_PARTIAL"),
        ("partial", "/whole-response", 500, "response_body_mode is BUFFERED_PARTIAL"),
        ("no-request-headers", "/whole-request", 500, "Set request_header_mode: SEND"),
        ("no-response-headers", "/whole-response", 500, "Set response_header_mode: SEND"),
        ("half-duplex", "/whole-response", 500, "Set a mode for both sides"),
    ],
)
def test_a_filter_that_hides_a_phase_is_refused_and_its_neighbour_is_not(
    gateway, listener, path, status, advice
):
    # A good listener must not vouch for the bad one, nor suffer for it.
    assert b"SECRET" in b"".join(attempt(gateway, "override", path))
    assert_stopped(path.partition("-")[2], *attempt(gateway, listener, path), status)
    eventually(lambda: advice in gateway.sidecar.log())
    assert b"SECRET" in b"".join(attempt(gateway, "override", path))


def test_envoys_own_answer_passes_and_a_backends_to_an_unseen_request_does_not(gateway):
    for listener in [*MODES, "skips-and-says"]:
        assert gateway.request(listener, "GET", "/headers#fragment").status == 400
        assert gateway.request(listener, "GET", "/", {"connection": "upgrade", "upgrade": "x"}).status == 403
    for listener in "skips", "skips-and-says":
        assert_stopped("response", *attempt(gateway, listener, "/headers"), 500)


def test_a_filter_that_cannot_be_stopped_is_named_in_the_log(transport):
    with Gateway(WORKING, "--transport", transport, filters=BAD_FILTERS) as gateway:
        for listener, advice in (
            ("observing", "observability_mode"),
            ("no-response", "response_header_mode: SEND"),
        ):
            gateway.request(listener, "GET", "/headers")
            eventually(lambda advice=advice: advice in gateway.sidecar.log())


@pytest.mark.parametrize("listener", MIXED)
def test_an_override_fills_in_what_the_filter_leaves_out(gateway, listener):
    for kind in "whole", "chunks":
        assert b"SECRET" in attempt(gateway, listener, f"/{kind}-request")[0]
        assert b"SECRET" in attempt(gateway, listener, f"/{kind}-response")[1]


def test_header_policies_need_no_override(gateway):
    assert gateway.request("no-override", "POST", "/headers", {}, b"abc").body == b"abc"


@pytest.mark.parametrize("phase", PHASES)
def test_a_client_that_leaves_cancels_its_hook(gateway, phase):
    for mode in MODES:
        hung = len(gateway.sidecar.notes("hung"))
        _, connection = send_a_secret(gateway, mode, f"/{named('hang', phase)}")
        gateway.sidecar.await_notes("hung", hung + 1)
        assert gateway.request(mode, "POST", "/whole-request", {}, b"other").body == b"OTHER!"
        connection.close()
        gateway.await_release()
    eventually(lambda: len(gateway.sidecar.notes("cancelled")) == len(gateway.sidecar.notes("hung")))


@pytest.mark.parametrize("mode", MODES)
def test_a_client_that_leaves_mid_body_releases_what_was_held(gateway, mode):
    marked = gateway.expect() | {"content-length": "1000"}
    with closing(gateway.begin(mode, "POST", "/whole-request", marked)) as connection:
        connection.send(b"secret")
        held = 6 if mode in ("streamed", "duplex") else 0
        eventually(lambda: gateway.sidecar.metric("envoy_streams") == 1)
        eventually(lambda: gateway.sidecar.metric("envoy_held_bytes") == held)
    gateway.await_release()
    assert not any(visit.body for visit in gateway.visits(marked))
    assert b"SECRET" in attempt(gateway, mode, "/chunks-response")[1]


def test_overload_refuses_the_newcomer_and_spares_the_rest(transport):
    routes = [*WORKING, route("slow", {"request_headers": "note('started')\nwait('go')"})]
    flags = ["--transport", transport, "--max-pending", 2, "--max-pending-bytes", 100_000]
    with Gateway(routes, *flags) as gateway:
        with closing(gateway.begin("override", "GET", "/slow")) as slow:
            gateway.sidecar.await_notes("started")
            assert_stopped("request", *attempt(gateway, "override", "/slow"), 500)
            gateway.sidecar.post("go")
            assert slow.getresponse().status == 200
        with closing(
            gateway.begin("duplex", "POST", "/whole-request", {"content-length": "999999"})
        ) as large:
            large.send(bytes(110_000))
            assert large.getresponse().status == 503
        gateway.await_release()
        assert attempt(gateway, "duplex", "/whole-request")[0] == b"SECRET!"


@pytest.mark.parametrize("end", ["drain", "kill"])
def test_the_sidecars_end_stops_whatever_it_was_checking(transport, end):
    with Gateway(WORKING + HANGING, "--transport", transport, "--grace", 0.2) as gateway:
        gone, hung, streams = threading.Event(), [], []

        def respond(visit):
            visit.begin(200, EVENTS)
            visit.write(b"first")
            gone.wait(PATIENCE)
            visit.write(b"secret")
            visit.end()

        for mode in MODES:
            for phase in "request_body", "response_body":
                hung.append((phase, *send_a_secret(gateway, mode, f"/{named('hang', phase)}")))
        gateway.sidecar.await_notes("hung", len(hung))
        uploads = []
        for mode in STREAMING_MODES:
            connection = gateway.begin(mode, "GET", "/chunks-response", gateway.expect(respond))
            streams.append(connection.getresponse())
            assert streams[-1].read1() == b"FIRST"
            marked = gateway.expect() | STREAM | {"connection": "close"}
            uploads.append((marked, gateway.begin(mode, "POST", "/chunks-request", marked)))
            send_chunk(uploads[-1][1], b"first")
            eventually(lambda marked=marked: [visit.body for visit in gateway.visits(marked)] == [b"FIRST"])

        gateway.sidecar.stop() if end == "drain" else gateway.sidecar.kill()
        gone.set()
        status = 503 if end == "drain" else 500
        for phase, marked, connection in hung:
            received = all_that_arrives(connection)
            assert_stopped(phase, b"".join(v.body for v in gateway.visits(marked)), received, status)
        for response in streams:
            with pytest.raises(http.client.IncompleteRead) as cut:
                response.read()
            assert cut.value.partial == b""
        for marked, connection in uploads:
            with suppress(ConnectionError):
                connection.send(b"6\r\nsecret\r\n0\r\n\r\n")
            assert all_that_arrives(connection).startswith(b"HTTP/1.1 %d" % status)
            assert [(v.body, v.complete) for v in gateway.visits(marked)] == [(b"FIRST", False)]
        assert_stopped("request", *attempt(gateway, "override", "/whole-request"), 500)


def test_a_call_that_would_be_late_is_checked_by_the_tier():
    tier = staged_sidecar([])
    where = {"request_body": "return sdk.UpstreamRequestModifications(body=ctx.body.content + bytes(BOARD))"}
    routes = [route("where", where), route("slow", {"request_body": "note('started')\nwait('go')"})]
    policies = {"thread": {"max_concurrent": 1, "slo_ms": 3000, "offload": True}}
    try:
        with Gateway(routes, "--upstream", tier.listen, policies=policies) as gateway:
            with closing(gateway.begin("override", "GET", "/slow")) as slow:
                gateway.sidecar.await_notes("started")
                for mode in MODES:
                    response = gateway.request(mode, "POST", "/where", {"x-request-id": "same"}, b"at ")
                    assert response.body == b"at " + bytes(tier.folder)
                gateway.sidecar.post("go")
                assert slow.getresponse().status == 200
            gateway.await_release()
    finally:
        tier.remove()

"""What the front owes to a policy that is written with the library: facts, holds and the end hook."""

import gzip
import threading
from contextlib import closing

import pytest

from tests.envoy.gateway import EVENTS, SHOUT_RESPONSE_CHUNKS, UPGRADE, Gateway, shout_one_frame
from tests.support.client import PATIENCE
from tests.support.envoy import MODES

LANES = ("thread", "async", "process")
TELLERS = {lane: {"lane": lane} for lane in LANES} | {"tried": {"lane": "thread", "enforce": False}}
TELLERS["process"] |= {"workers": 1, "nice": 0}
OTHERS = {
    "alone": None,
    "refused": {"request_headers": "return sdk.ImmediateResponse(401)"},
    "failed": {"request_headers": "raise ValueError"},
    "cut": {"response_body": "", "response_body_chunk": "return sdk.TerminateResponseChunk(b'cut')"},
    "shout": SHOUT_RESPONSE_CHUNKS,
}


def routes():
    for name in TELLERS:
        teller = {"name": f"tell-{name}"}
        chains = {
            kind: [teller, {"name": "thread", "params": s}] if s else [teller] for kind, s in OTHERS.items()
        }
        # A response meets the policies in reverse.
        chains["holds"] = [chains["shout"][1], teller | {"params": {"holds": True}}]
        for kind, policies in chains.items():
            yield {"name": f"{name}-{kind}", "match": {"prefix": f"/{name}/{kind}"}, "policies": policies}


@pytest.fixture(scope="module")
def gateway():
    filters = MODES | {"telling": MODES["override"] | {"request_attributes": ["source.address"]}}
    registry = {f"tell-{name}:v1": "teller_async" if name == "async" else "teller" for name in TELLERS}
    policies = {f"tell-{name}": settings for name, settings in TELLERS.items()}
    with Gateway(list(routes()), filters=filters, registry=registry, policies=policies) as gateway:
        yield gateway


def endings(gateway, marked):
    gateway.sidecar.await_notes(marked["x-test"])
    gateway.await_release()
    return gateway.sidecar.notes(marked["x-test"])


def stream_until(released):
    def respond(visit):
        visit.begin(200, EVENTS)
        visit.write(b"data: one\n\n")
        released.wait(PATIENCE)
        visit.write(b"data: two\n\n")
        visit.end()

    return respond


@pytest.mark.parametrize("lane", TELLERS)
@pytest.mark.parametrize(
    ("method", "kind", "script", "status", "how"),
    [
        ("GET", "alone", lambda visit: visit.reply(200, {}, b"text"), 200, "finished"),
        ("GET", "alone", lambda visit: visit.reply(204), 204, "finished"),
        ("HEAD", "alone", lambda visit: visit.begin(200, {"content-length": "4"}, False), 200, "finished"),
        ("GET", "alone", lambda visit: None, 503, "finished"),
        ("GET", "refused", None, 401, "refused"),
        ("GET", "failed", None, 500, "failed"),
    ],
)
def test_the_end_hook_runs_once(gateway, lane, method, kind, script, status, how):
    marked = gateway.expect(script)
    assert gateway.request("override", method, f"/{lane}/{kind}", marked).status == status
    assert endings(gateway, marked) == [how]


@pytest.mark.parametrize("lane", LANES)
def test_the_sidecars_own_refusal_ends_the_exchange(gateway, lane):
    marked = gateway.expect(lambda visit: visit.reply(200, {"content-encoding": "unheard-of"}, b"text"))
    assert gateway.request("override", "GET", f"/{lane}/alone", marked).status == 502
    assert endings(gateway, marked) == ["refused"]


@pytest.mark.parametrize("lane", TELLERS)
@pytest.mark.parametrize(
    ("mode", "kind", "how"), [("override", "alone", "abandoned"), ("streamed", "cut", "refused")]
)
def test_a_stream_that_is_left_or_cut_ends_while_its_backend_goes_on(gateway, lane, mode, kind, how):
    released = threading.Event()
    marked = gateway.expect(stream_until(released))
    connection = gateway.begin(mode, "GET", f"/{lane}/{kind}", marked)
    with closing(connection), connection.getresponse() as response:
        assert response.read1()
        if kind == "cut":
            gateway.sidecar.await_notes(marked["x-test"])
    assert endings(gateway, marked) == [how]
    released.set()


def test_an_upgrade_ends_for_an_unenforced_policy(gateway):
    marked = gateway.expect(shout_one_frame)
    with closing(gateway.begin("override", "GET", "/tried/alone", marked | UPGRADE)) as connection:
        assert connection.sock.recv(4096).startswith(b"HTTP/1.1 101")
    assert len(endings(gateway, marked)) == 1


@pytest.mark.parametrize("lane", LANES)
@pytest.mark.parametrize("mode", MODES)
def test_a_hold_sends_nothing_and_a_later_policy_gets_the_rest(gateway, lane, mode):
    def respond(visit):
        visit.begin(200, EVENTS | {"content-length": "6"}, chunked=False)
        visit.wfile.write(b"one")
        if mode != "buffered":
            gateway.sidecar.await_notes(f"{marked['x-test']}-chunks")
        visit.wfile.write(b"two")

    marked = gateway.expect(respond)
    response = gateway.request(mode, "GET", f"/{lane}/holds", marked)
    assert response.body == b"ONETWO"
    assert response.headers.get("content-length", ["6"]) == ["6"]
    assert endings(gateway, marked) == ["finished"]
    assert not gateway.sidecar.notes("asked")


@pytest.mark.parametrize("lane", LANES)
def test_a_body_is_known_to_be_decoded_even_if_it_looks_compressed(gateway, lane):
    inner = gzip.compress(b"text")
    coded = EVENTS | {"content-encoding": "gzip"}
    marked = gateway.expect(lambda visit: visit.reply(200, coded, gzip.compress(inner)))
    assert gzip.decompress(gateway.request("override", "GET", f"/{lane}/holds", marked).body) == inner.upper()


@pytest.mark.parametrize("lane", LANES)
@pytest.mark.parametrize(("listener", "address"), [("telling", "127.0.0.1"), ("override", "None")])
def test_the_clients_address_comes_from_envoy_and_never_from_a_header(gateway, lane, listener, address):
    marked = gateway.expect()
    gateway.request(listener, "GET", f"/{lane}/alone", marked | {"x-forwarded-for": "192.0.2.1"})
    assert [visit.headers["x-client"] for visit in gateway.visits(marked)] == [address]


def test_a_stop_waits_for_an_end_hook(gateway):
    """It stops the sidecar, so it comes last."""
    marked, sidecar = gateway.expect(), gateway.sidecar
    assert gateway.request("override", "GET", "/process/refused", marked | {"x-slow": "1"}).status == 401
    sidecar.await_notes(f"{marked['x-test']}-ending")
    sidecar.process.terminate()
    assert sidecar.metric("envoy_streams") == 1
    sidecar.post(f"{marked['x-test']}-go")
    assert sidecar.process.wait(PATIENCE) == 0
    assert sidecar.notes(marked["x-test"]) == ["refused"]

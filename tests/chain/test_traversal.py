import apip_sdk_core as sdk
import pytest

from sidecar.chain.messages import Exchange, HttpRequest, HttpResponse
from sidecar.chain.plan import Chain
from sidecar.chain.query import edit_query
from sidecar.chain.synchronous import pass_through
from sidecar.chain.traversal import MAX_HELD_BYTES, Traversal

WHOLE = ["request_headers", "request_body", "response_headers", "response_body"]


class Link:
    """Each keyword is a phase, with its action or a function of the chunk."""

    takes_facts = False

    def __init__(self, name="", **phases):
        self.name, self.phases = name, phases


def streaming(name, on_chunk=None, needs_more=False):
    return Link(name, response_body=None, response_body_chunk=on_chunk, needs_more_response_data=needs_more)


def send(links, request=None, response=None, view=None, **chunks):
    calls = []

    def call(link, phase, chunk, traversal):
        calls.append(view(traversal) if view else (link.name, phase.name))
        action = link.phases[phase.name]
        return action(chunk) if callable(action) else action

    exchange = Exchange(request or HttpRequest(), response or HttpResponse())
    return pass_through(Chain(links), call, exchange, **chunks), calls


def test_requests_go_in_order_and_responses_in_reverse_even_with_no_body():
    _, calls = send([Link(name, **dict.fromkeys(WHOLE)) for name in "ab"])
    assert calls == list(zip("ababbaba", [phase for phase in WHOLE for _ in "ab"], strict=True))


@pytest.mark.parametrize("phase", WHOLE)
def test_no_hook_runs_after_an_immediate_response(phase):
    links = [Link(name, **dict.fromkeys(WHOLE)) for name in "abc"]
    links[1].phases[phase] = sdk.ImmediateResponse(403, body=b"no")
    result, calls = send(links)
    assert (calls[-1], result.response) == (("b", phase), HttpResponse(403, {}, b"no"))
    assert (result.request is None) == phase.startswith("request")


def test_a_new_path_is_seen_within_its_phase_and_reaches_the_backend():
    edit = sdk.UpstreamRequestHeaderModifications(path="/new", host="other")
    links = [Link(request_headers=edit), Link(**dict.fromkeys(WHOLE))]
    result, paths = send(links, view=lambda traversal: traversal.exchange.request.path)
    assert paths == ["/", "/new", "/", "/", "/"]
    assert result.request == HttpRequest("GET", "/new", {"host": "other"})


def test_bodies_pass_from_policy_to_policy_and_an_empty_one_changes_nothing():
    links = [Link(request_body=sdk.UpstreamRequestModifications(body)) for body in (b"longer", b"", None)]
    request = HttpRequest("POST", "/", {"content-length": "3"}, b"old")
    result, bodies = send(links, request, view=lambda traversal: traversal.exchange.request.body)
    assert bodies == [b"old", b"longer", b"longer"]
    assert result.request == HttpRequest("POST", "/", {"content-length": "6"}, b"longer")


def test_response_hooks_see_no_request_body_that_nobody_asked_for():
    request = HttpRequest("POST", body=b"sent")
    result, bodies = send([Link(response_body=None)], request, view=lambda t: t.exchange.request.body)
    assert (bodies, result.request.body) == ([None], b"sent")


def test_the_proxy_is_told_the_net_effect():
    edit = sdk.UpstreamRequestHeaderModifications
    first = edit({"A": "1", "b": "1"}, ["B", "c"], dynamic_metadata={"n": {"x": 1}})
    second = edit({"c": "2"}, dynamic_metadata={"n": {"y": 2}}, analytics_metadata={"k": 3})
    links = [Link(request_headers=first), Link(request_headers=second, response_headers=None)]
    _, (traversal, *_) = send(links, HttpRequest(headers={"c": "0"}), view=lambda traversal: traversal)
    assert traversal.request_changes.headers == {"a": "1", "b": None, "c": "2"}
    assert (traversal.dynamic_metadata, traversal.analytics_metadata) == ({"n": {"x": 1, "y": 2}}, {"k": 3})
    assert traversal.downstream_request() == HttpRequest(headers={"c": "0"})


def test_a_query_is_sorted_and_encoded_as_go_does():
    edited = edit_query("/p?z=%ff&b=2&b=1&flag&x;y=1&bad=%&k%65y=s", {"a": ["é /"]}, ["key"])
    assert edited == "/p?a=%C3%A9+%2F&b=2&b=1&flag=&z=%FF"


def test_a_side_streams_only_if_every_policy_and_the_message_do():
    def streams(links, headers):
        return Traversal(Chain(links), Exchange(response=HttpResponse(headers=headers))).streams_response()

    events, mixed = {"content-type": "Text/Event-Stream"}, [streaming("a"), Link("b", response_body=None)]
    assert streams([streaming("a")], events)
    assert not streams([streaming("a")], {})
    assert not streams(mixed, events)
    assert send(mixed, response_chunks=[b"1", b"2"])[1] == [("b", "response_body"), ("a", "response_body")]


def test_any_policy_holds_a_stream_and_each_gets_the_one_before_its_output():
    links = [
        streaming("a", lambda c: sdk.ForwardResponseChunk(b"%s%d" % (c.chunk, c.index))),
        streaming("b", lambda c: sdk.ForwardResponseChunk(c.chunk + b"!"), lambda held: len(held) < 2),
    ]
    assert send(links, response_chunks=[b"x", b"y", b"z"])[0].response_chunks == [b"xy!0", b"z!0"]


def test_holding_stops_at_the_bound_and_never_starts_on_a_compressed_stream():
    links, half = [streaming("a", needs_more=True)], bytes(MAX_HELD_BYTES // 2)
    result, _ = send(links, response_chunks=[half, half, b"a", b"b"])
    assert list(map(len, result.response_chunks)) == [MAX_HELD_BYTES, 2]
    compressed = HttpResponse(headers={"content-encoding": "gzip"})
    assert send(links, None, compressed, response_chunks=[b"a", b"", b"b"])[0].response_chunks == [b"a", b"b"]


def test_a_terminate_skips_later_policies_and_later_chunks():
    links = [streaming("a"), streaming("b", sdk.TerminateResponseChunk(b"bye"))]
    result, calls = send(links, response_chunks=[b"1", b"2"])
    assert (result.response_chunks, result.terminated) == ([b"bye"], True)
    assert calls[-1] == ("b", "response_body_chunk")

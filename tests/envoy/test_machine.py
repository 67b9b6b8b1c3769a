"""The state machine alone. Each test is a script of what Envoy says, and of what the machine does then."""

import gzip
from types import SimpleNamespace

import pytest
from apip_sdk_core.policy import v1alpha2 as sdk

from sidecar.chain.plan import Chain
from sidecar.chain.site import LOCAL_SITE
from sidecar.envoy.body_modes import BUFFERED, DUPLEX, NONE, STREAMED, UNROUTABLE_PATH
from sidecar.envoy.exchange import EnvoyExchange
from sidecar.envoy.generated import ext_proc_pb2 as pb
from sidecar.envoy.opening import Opening
from sidecar.envoy.refusal import Refusal
from sidecar.envoy.states import Code, Keep, Release, Unobserved
from sidecar.policy.host import Hold

LIMIT = 100
EVENTS = {"content-type": "text/event-stream"}


def link(enforce=True, **hooks):
    """Each hook is given the whole request's body, or a chunk."""
    policy = SimpleNamespace(settings=SimpleNamespace(enforce=enforce))
    return SimpleNamespace(
        phases=hooks, instance=SimpleNamespace(policy=policy), takes_facts=False, skips_media=False
    )


def streaming(hook):
    return link(response_body=None, response_body_chunk=hook)


SHOUT = link(request_body=lambda body: sdk.UpstreamRequestModifications(body=body.upper() + b"!"))


class Envoy:
    """Each method sends a message, and returns the replies. Other commands gather in `commands`."""

    def __init__(self, mode, *links):
        self.mode, self.commands = mode, []
        self.route = SimpleNamespace(chain=Chain(links), site=LOCAL_SITE)

    def request(self, headers=(), has_body=True):
        message = headers_message("request", {":method": "POST", ":path": "/a", **dict(headers)}, has_body)
        config = message.protocol_config
        config.request_body_mode = config.response_body_mode = self.mode
        self.machine = EnvoyExchange(Opening(message.SerializeToString(), {}.get), LIMIT)
        return self.run(self.machine.begin(self.route, "id"))

    def response(self, headers):
        return self.says(headers_message("response", {":status": "200", **headers}, True))

    def body(self, side, data, last=False):
        return self.says(pb.ProcessingRequest(**{f"{side}_body": {"body": data, "end_of_stream": last}}))

    def trailers(self, side):
        return self.says(pb.ProcessingRequest(**{f"{side}_trailers": {}}))

    def says(self, message):
        return self.run(self.machine.on_message(message.SerializeToString()))

    def run(self, step):
        replies, result = [], None
        while True:
            try:
                command, result = step.send(result), None
            except StopIteration:
                return replies
            if isinstance(command, tuple):
                policy, phase, chunk = command
                result = policy.phases[phase.name](chunk or self.machine.traversal.exchange.request.body)
            elif isinstance(command, Code):
                result = command.work()
            elif isinstance(command, pb.ProcessingResponse):
                self.last_reply = pb.ProcessingResponse.FromString(self.machine.encode(command))
                replies.append(in_short(self.last_reply))
            else:
                self.commands.append(command)


def headers_message(side, headers, has_body):
    values = [{"key": name.encode(), "raw_value": value.encode()} for name, value in headers.items()]
    sent = {"headers": {"headers": values}, "end_of_stream": not has_body}
    return pb.ProcessingRequest(**{f"{side}_headers": sent})


def in_short(reply):
    """Its kind, followed by any body that it gives and any headers that it sets."""
    kind = reply.WhichOneof("response")
    if kind.endswith("trailers"):
        return ("trailers",)
    common = getattr(reply, kind).response
    body = common.body_mutation
    edits = {o.header.key.decode(): o.header.raw_value.decode() for o in common.header_mutation.set_headers}
    data = [body.body or body.streamed_response.body] if common.HasField("body_mutation") else []
    return (kind.partition("_")[2], *data, *([edits] if edits else []))


def refusal_of(event, *arguments):
    with pytest.raises(Refusal) as raised:
        event(*arguments)
    return raised.value


def test_a_buffered_request_has_no_path_until_it_is_checked():
    envoy = Envoy(NONE, SHOUT)
    assert envoy.request({"content-length": "2"}) == [("headers", {":path": UNROUTABLE_PATH})]
    assert envoy.last_reply.mode_override.request_body_mode == BUFFERED
    assert not envoy.machine.is_over
    assert envoy.body("request", b"hi", True) == [("body", b"HI!", {":path": "/a", "content-length": "3"})]
    assert envoy.machine.is_over


def test_a_response_to_an_unchecked_request_is_refused():
    envoy = Envoy(NONE, SHOUT)
    envoy.request()
    assert "allow_mode_override" in refusal_of(envoy.response, {}).advice


def test_in_full_duplex_the_headers_wait_for_the_body_and_the_trailers_follow():
    envoy = Envoy(DUPLEX, SHOUT)
    assert envoy.request() == []
    assert envoy.body("request", b"hi") == []
    assert envoy.trailers("request") == [("headers",), ("body", b"HI!"), ("trailers",)]
    assert envoy.commands == [Keep("request", 2), Release("request")]


def test_in_streamed_mode_chunks_are_cleared_and_the_announced_length_ends_the_body():
    envoy = Envoy(STREAMED, SHOUT)
    assert envoy.request({"content-length": "2"}) == [("headers",)]
    assert envoy.body("request", b"h") == [("body", b"")]
    assert envoy.body("request", b"i") == [("body", b"HI!")]
    assert envoy.body("request", b"", True) == [("body", b"")]


@pytest.mark.parametrize("mode", [NONE, BUFFERED, STREAMED, DUPLEX])
def test_a_body_over_the_limit_is_refused_by_its_length_or_else_as_it_comes(mode):
    envoy = Envoy(mode, SHOUT)
    assert refusal_of(envoy.request, {"content-length": str(LIMIT + 1)}).status == 413
    envoy.request()
    assert refusal_of(envoy.body, "request", bytes(LIMIT + 1)).status == 413


def test_eviction_refuses_a_body_and_only_gives_up_a_copy():
    enforced, tried = Envoy(DUPLEX, SHOUT), Envoy(DUPLEX, link(False, request_body=pytest.fail))
    enforced.request()
    assert refusal_of(enforced.run, enforced.machine.request.on_evicted()).status == 503
    assert tried.request() == [("headers",)]
    assert tried.body("request", b"h") == [("body", b"h")]
    assert tried.run(tried.machine.request.on_evicted()) == []
    assert tried.body("request", b"i", True) == [("body", b"i")]
    assert [type(command) for command in tried.commands] == [Keep, Release, Unobserved]


@pytest.mark.parametrize(("mode", "nothing"), [(DUPLEX, []), (STREAMED, [("body", b"")])])
def test_a_hold_sends_nothing_and_later_policies_get_only_the_last_chunk(mode, nothing):
    seen = []
    envoy = Envoy(mode, streaming(seen.append), streaming(lambda chunk: Hold()))
    envoy.request(has_body=False)
    envoy.response(EVENTS)
    assert envoy.body("response", b"secret") == nothing
    assert envoy.commands == [Keep("response", 6)]
    assert envoy.body("response", b"secret", True) == [("body", b"")]
    assert [(chunk.chunk, chunk.end_of_stream) for chunk in seen] == [(b"", True)]


@pytest.mark.parametrize(("mode", "nothing"), [(DUPLEX, []), (STREAMED, [("body", b"")])])
def test_what_follows_a_terminate_is_dropped(mode, nothing):
    envoy = Envoy(mode, streaming(lambda chunk: sdk.TerminateResponseChunk(b"bye")))
    envoy.request(has_body=False)
    envoy.response(EVENTS)
    assert envoy.body("response", b"one") == [("body", b"bye")]
    assert envoy.body("response", b"two") == nothing
    assert not envoy.machine.has_unchecked_parts


def test_a_body_is_decoded_until_a_policy_gives_it_a_coding_of_its_own():
    known = []
    ask = link(request_body=lambda body: known.append((body, envoy.machine.request.is_decoded)))
    action = sdk.UpstreamRequestModifications(body=b"coded", headers_to_set={"content-encoding": "br"})
    envoy = Envoy(BUFFERED, ask, link(request_body=lambda body: action), ask)
    envoy.request({"content-encoding": "gzip"})
    envoy.body("request", gzip.compress(b"plain"), True)
    assert known == [(b"plain", True), (b"coded", False)]

"""An exchange's state lives from its first hook to its one end."""

import sys

import pytest

from sidecar.policy import exchanges
from sidecar.policy.exchanges import IDLE_SECONDS, Table
from sidecar.testing import Exchange, Harness, HttpRequest, HttpResponse

SSE = HttpResponse(200, {"content-type": "text/event-stream"})
RECORDER = """
    class Mine(Policy):
        {0}def request(self, request):
            self.name = request.path
            if self.name == "/refuse":
                raise Refuse(403, "No.")
            assert self.name != "/fail"

        async def stream(self, events):
            try:
                async for event in events:
                    assert event.data != "fail"
                    if event.data == "refuse":
                        raise Refuse(422, "No.")
                    yield event
            finally:
                seen.append("unwound")

        {0}def end(self, outcome):
            seen.append((self.name, outcome.how, outcome.status, outcome.usage.total))
"""


@pytest.fixture(params=["", "async "])
def recorder(load, request):
    return load(RECORDER.format(request.param))


def test_the_end_hook_runs_once_however_the_exchange_ends(recorder):
    usage = b'{"object":"chat.completion","choices":[],"usage":{"prompt_tokens":3,"completion_tokens":4}}'
    recorder.send(HttpRequest(path="/whole"), HttpResponse(201, {}, usage))
    recorder.send(HttpRequest(path="/stream"), SSE, response_chunks=[b"data: %b\n\n" % usage, b""])
    recorder.send(HttpRequest(path="/refuse"))
    with pytest.raises(AssertionError):
        recorder.send(HttpRequest(path="/fail"))
    for last in b"refuse", b"fail":
        recorder.send(HttpRequest(path="/cut"), SSE, response_chunks=[b"data: %b\n\n" % last, b"data: x\n\n"])
    left = Exchange(HttpRequest(path="/left"), SSE)
    recorder.call("request_headers", left)
    recorder.call("response_body_chunk", left, b"data: x\n\n")
    assert recorder.policy.open_exchanges == 1
    recorder.close()
    ends = [each for each in recorder.seen if each != "unwound"]
    assert [each[:3] for each in ends] == [
        ("/whole", "finished", 201),
        ("/stream", "finished", 200),
        ("/refuse", "refused", 403),
        ("/fail", "failed", None),
        ("/cut", "refused", 200),
        ("/cut", "failed", 200),
        ("/left", "abandoned", 200),
    ]
    assert ([each[3] for each in ends[:3]], recorder.seen.count("unwound")) == ([7, 7, 0], 5)


def test_an_exchange_whose_state_is_lost_fails_closed(recorder):
    exchange = Exchange(HttpRequest(), HttpResponse(200, SSE.headers, b"data: secret\n\n"))
    recorder.call("request_headers", exchange)
    [key] = exchange.metadata
    exchange.metadata[key] = "from-another-process"
    action = recorder.call("response_body_chunk", exchange, b"data: secret\n\n")
    assert type(action).__name__ == "TerminateResponseChunk"
    assert b"error" in action.body and b"secret" not in action.body
    with pytest.raises(Exception, match="state is gone"):
        recorder.call("response_body", exchange)


def test_a_policy_that_is_attached_twice_keeps_two_states(load):
    source = """
        class Mine(Policy):
            async def stream(self, events):
                count = 0
                async for event in events:
                    count += 1
                    yield event.with_data(f"{event.data}{count}")
    """
    result = load(source, times=2).send(response=SSE, response_chunks=[b"data: a\n\n", b"data: b\n\n"])
    assert result.response.body == b"data: a11\n\ndata: b22\n\n"
    assert not any(result.metadata.values())


CAPITALS = """
    class Mine(Policy):
        async def stream(self, events):
            async for event in events:
                yield event.raw.replace(b"secret", b"SECRET")
"""
STOPPER = """
    class Mine(Policy):
        async def stream(self, events):
            async for event in events:
                if event.data == "stop":
                    {}
                yield event
"""


@pytest.mark.parametrize("rest", [[], [b"data: more\n\n", b""]])
@pytest.mark.parametrize("stop", ["raise Refuse(422, 'No.')", "raise ValueError", "return"])
def test_later_policies_see_what_a_policy_yielded_just_before_it_ended_the_stream(folder_of, stop, rest):
    with Harness.chain([(folder_of(CAPITALS), {}), (folder_of(STOPPER.format(stop)), {})]) as harness:
        result = harness.send(response=SSE, response_chunks=[b"data: secret\n\ndata: stop\n\n", *rest])
    first, _, ending = result.response.body.partition(b"\n\n")
    assert first == b"data: SECRET" and b"more" not in ending and b"stop" not in ending
    assert (b"error" in ending, result.terminated) == (stop != "return", bool(rest))


def test_an_early_end_unwinds_the_generators_that_a_stream_reads_from(load):
    harness = load("""
        class Mine(Policy):
            async def stream(self, events):
                async for chunk in self.inner(events):
                    yield chunk

            async def inner(self, events):
                try:
                    async for chunk in events.chunks():
                        yield chunk
                except GeneratorExit:
                    seen.append("unwound")
                    raise

            def request(self, request):
                inner = self.inner
                # Holding the generator keeps the garbage collector from closing it.
                self.inner = lambda events: seen.append(inner(events)) or seen[0]
    """)
    left = Exchange(HttpRequest(), SSE)
    harness.call("request_headers", left)
    harness.call("response_body_chunk", left, b"data: x\n\n")
    harness.close()
    assert harness.seen[1:] == ["unwound"]


def test_hooks_that_keep_nothing_leave_no_metadata(load):
    harness = load("class Mine(Policy):\n def request(self, _): pass\n def response(self, _): pass")
    assert harness.send().metadata == {}


class Owner:
    def __init__(self):
        self.ended = []

    def end_later(self, exchange, how):
        self.ended.append((exchange.policy, how))

    def open(self, table, name):
        exchange = exchanges.Exchange(name, self)
        assert table.keep(exchange) is None
        return exchange


def test_an_entry_outlasts_ten_silent_minutes_and_then_expires():
    now, owner = [0.0], Owner()
    table = Table(lambda: now[0])
    owner.open(table, "silent")
    active, busy = owner.open(table, "active"), owner.open(table, "busy")
    assert table.claim(busy)
    now[0] = 601
    table.sweep()
    assert owner.ended == []
    assert table.claim(active) and table.keep(active) is None
    now[0] = IDLE_SECONDS + 1
    table.sweep()
    assert (owner.ended, table.count(owner)) == ([("silent", "abandoned")], 2)


def test_a_full_table_takes_from_the_route_that_holds_most():
    table, modest, flood = Table(most=10), Owner(), Owner()
    modest.open(table, "stream")
    for number in range(50):
        flood.open(table, number)
        table.sweep()
    assert (modest.ended, table.count(modest), table.count(flood)) == ([], 1, 9)


def test_an_end_that_meets_a_running_hook_is_left_to_that_hook():
    table = Table()
    exchange = Owner().open(table, "")
    assert table.claim(exchange) and not table.claim(exchange)
    assert not table.end(exchange, "abandoned")
    assert table.keep(exchange) == "abandoned"


@pytest.mark.parametrize("hooks", [RECORDER.format(""), "class Mine(Policy):\n def end(self, outcome): pass"])
def test_an_unchanged_chunk_gets_an_action_since_none_would_crash_the_engine(load, hooks):
    harness, exchange = load(hooks), Exchange(HttpRequest(), SSE)
    harness.call("request_headers", exchange)
    for last in False, True, True:
        action = harness.call("response_body_chunk", exchange, b"data: x\n\n", last=last)
        assert type(action).__name__ == "ForwardResponseChunk" and not action.body


def test_a_stream_is_finished_at_done_though_its_client_hangs_up_there(recorder):
    exchange = Exchange(HttpRequest(), SSE)
    recorder.call("request_headers", exchange)
    recorder.call("response_body_chunk", exchange, b"data: x\n\ndata: [DONE]\n\n")
    assert [each[1] for each in recorder.seen] == ["finished"]
    late = recorder.call("response_body_chunk", exchange, b"data: refuse\n\n")
    assert (type(late).__name__, recorder.seen[1:]) == ("TerminateResponseChunk", ["unwound"])


def test_an_answer_that_another_policy_refuses_is_estimated_and_a_request_is_not_seen(folder_of):
    meter = """
        class Mine(Policy):
            def request_body(self, request):
                self.tenant = request.json.get("user")
            def end(self, outcome):
                seen.append((self.tenant, outcome.how, outcome.status, outcome.usage))
    """
    refuser = """
        class Mine(Policy):
            def request(self, request):
                if request.method == "GET":
                    raise Refuse(403)
            def response_body(self, response):
                raise Refuse(422)
    """
    with Harness.chain([(folder_of(meter), {}), (folder_of(refuser), {})]) as chain:
        seen = sys.modules[chain.policy.policy_class.__module__].seen
        chain.send()
        request = HttpRequest("POST", "/v1/chat/completions", {"content-length": "40"}, b'{"user":"a"}')
        chain.send(request, HttpResponse(200, {"content-length": "400"}, b"{}"))
    [(*ended, usage)] = seen
    assert (ended, usage.output, usage.input > 0, usage.is_estimate) == (
        ["a", "refused", 200],
        100,
        True,
        True,
    )


def test_a_client_that_leaves_before_the_response_is_charged_for_its_prompt(recorder):
    request = HttpRequest("POST", "/v1/chat/completions", {"content-length": "400"})
    recorder.call("request_headers", Exchange(request))
    recorder.close()
    assert recorder.seen == [(request.path, "abandoned", None, 100)]

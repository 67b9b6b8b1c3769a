"""What a policy defines decides its phases, and what it does to a message becomes the SDK's action."""

import asyncio
import gzip
import json
from types import SimpleNamespace

import pytest

from sidecar.testing import Exchange, HttpRequest, HttpResponse


def modes(harness):
    mode = harness.policy.mode()
    return " ".join(getattr(mode, field).value.lower() for field in mode.__slots__)


@pytest.mark.parametrize(
    ("hooks", "expected"),
    [
        ("request", "process skip skip skip"),
        ("request_body", "skip buffer skip skip"),
        ("response", "skip skip process skip"),
        ("response_body", "process skip skip buffer"),
        ("end", "process skip process stream"),
        ("request_body response_body end", "process buffer process buffer"),
    ],
)
def test_the_hooks_decide_the_phases(load, hooks, expected):
    body = "".join(f"\n    def {name}(self, message): pass" for name in hooks.split())
    assert modes(load("class Mine(Policy):" + body)) == expected


@pytest.mark.parametrize("prefix", ["", "async "])
def test_a_function_reads_and_changes_a_request(load, prefix):
    harness = load(
        f"""
        @dataclass
        class Params:
            limit: int = 1

        @policy
        {prefix}def mine(request, params: Params):
            seen.extend([request.headers.get("X-A"), request.headers.all("x-a"), request.headers.get("none")])
            seen.extend([request.query, request.query_all("a"), request.cookies, request.path, params.limit])
            request.headers["X-Limit"] = params.limit
            del request.headers["x-a"]
            request.target = "/new"
            seen.append(sorted(request.headers))
        """,
        limit=5,
    )
    headers = {"x-a": ["1", "2"], "cookie": ['s=1; t="2"', "s=3"]}
    sent = harness.send(HttpRequest("GET", "/old?a=1&a=2&b=%20", headers)).request
    assert harness.seen[:3] == ["1, 2", ["1", "2"], None]
    assert harness.seen[3:8] == [{"a": "1", "b": " "}, ["1", "2"], {"s": "1", "t": "2"}, "/old", 5]
    assert harness.seen[8] == ["cookie", "x-limit"]
    assert (sent.path, sent.headers["x-limit"], "x-a" in sent.headers) == ("/new", ["5"], False)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ("request.json['b'].append(2)", b'{"b":[1,2]}'),
        ("request.json = [True]", b"[true]"),
        ("request.json['b'][0] = True", b'{"b":[true]}'),
        ("request.body = 'text'", b"text"),
        ("request.json", b'{ "b": [1] }'),
    ],
)
def test_a_body_is_replaced_only_if_it_was_changed(load, change, expected):
    harness = load(f"@policy(body=True)\ndef mine(request):\n    {change}\n    pass")
    assert harness.send(HttpRequest("POST", body=b'{ "b": [1] }')).request.body == expected


@pytest.mark.parametrize(
    ("headers", "body", "status"),
    [
        ({}, b"{", 400),
        ({}, b'{"a":1,"a":2}', 400),
        ({"content-encoding": "gzip"}, gzip.compress(b"{}", mtime=0), 415),
    ],
)
def test_a_body_that_cannot_be_read_is_refused(load, headers, body, status):
    harness = load("@policy(body=True)\ndef mine(request):\n    request.json")
    assert harness.send(HttpRequest("POST", "/", headers, body)).response.status == status


@pytest.mark.parametrize(
    ("source", "complaint"),
    [
        ("class Mine(Policy):\n def on_request(self, request): pass", "did you mean request"),
        ("class Mine(Policy):\n def request_headers(self, request): pass", "did you mean request"),
        ("class Mine(Policy):\n def check(self): pass", "has no hook"),
        ("class Mine(Policy):\n def stream(self, events): yield from events", "must be `async def`"),
        ("class Mine(Policy):\n def request(self, request): request.json", "only in request_body"),
        ("class Mine(Policy):\n def request(self, request): return False", "raises Refuse"),
        ("class Mine(Policy):\n def request(self, request): raise Refuse('no')", "takes a status"),
        ("@policy\ndef mine(req): pass", "must take `request`"),
        ("class A(Policy): pass\nclass B(Policy): pass", "get_policy = "),
    ],
)
def test_a_mistake_is_named(load, source, complaint):
    with pytest.raises(Exception, match=complaint):
        load(source).send()


def test_each_route_has_its_own_setup_and_may_skip_hooks(load):
    source = """
        @dataclass
        class Params:
            both: bool

        class Mine(Policy[Params]):
            @classmethod
            def setup(cls):
                cls.label = str(cls.params.both)
                if not cls.params.both:
                    cls.skip("response")

            @classmethod
            def teardown(cls):
                seen.append("closed")

            def request(self, request):
                self.request = request.path

            def response(self, response):
                response.headers["x-seen"] = self.label + self.request
    """
    both, one = load(source, both=True), load(source, both=False)
    assert both.send(HttpRequest(path="/a")).response.headers == {"x-seen": ["True/a"]}
    assert modes(one) == "process skip skip skip"
    one.close()
    assert one.seen == ["closed"]


def test_plain_errors_are_the_same_for_every_caller(load):
    source = """
        @dataclass
        class Params:
            errors: Literal["plain", "provider"] = "plain"

        @policy
        def mine(request, params: Params):
            raise Refuse(429, "Slow down.", headers={"retry-after": "3"}, details={"left": 0})
    """
    answer = load(source).send(HttpRequest("POST", "/v1/chat/completions")).response
    assert (answer.status, answer.headers["retry-after"]) == (429, ["3"])
    assert json.loads(answer.body) == {"error": "too_many_requests", "message": "Slow down.", "left": 0}


def test_one_batch_serves_several_requests_and_a_bad_item_fails_alone(load):
    harness = load(
        """
        class Mine(Policy):
            @classmethod
            def batch(cls, items):
                seen.append(items)
                return [10 // int(item) for item in items]

            async def request_body(self, request):
                request.body = str(await self.batched(request.body.split()))
        """
    )

    def ask(*bodies):
        return harness.call_batch(
            "request_body", [Exchange(HttpRequest("POST", body=each)) for each in bodies]
        )

    assert [action.body for action in ask(b"1 2", b"5")] == [b"[10, 5]", b"[2]"]
    assert harness.seen == [[b"1", b"2", b"5"]]
    good, bad = ask(b"1", b"0")
    assert (good.body, type(bad)) == (b"[10]", ZeroDivisionError)
    assert harness.send(HttpRequest("POST", body=b"2"), HttpResponse()).request.body == b"[5]"


@pytest.mark.parametrize("prefix", ["", "async "])
@pytest.mark.parametrize("cancelled", [False, True])
def test_a_hook_can_ask_whether_its_call_was_cancelled(load, prefix, cancelled):
    harness = load(f"@policy\n{prefix}def mine(request): seen.append(request.is_cancelled())")
    result = harness.policy.on_request_headers(SimpleNamespace(is_cancelled=lambda: cancelled), None, {})
    if prefix:
        asyncio.run(result)
    assert harness.seen == [cancelled]


def test_the_model_is_read_from_a_path_that_names_it(load):
    harness = load("@policy(body=True)\ndef mine(request): seen.append(request.llm.model)")
    body = b'{"contents": [{"parts": [{"text": "hi"}]}]}'
    harness.send(HttpRequest("POST", "/v1beta/models/gemini-2.5-pro:generateContent", {}, body))
    assert harness.seen == ["gemini-2.5-pro"]

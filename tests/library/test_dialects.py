"""A refusal is written in the format of the API that was called."""

import json

import anthropic
import openai
import pytest

from sidecar.llm import StreamReader
from sidecar.testing import HttpRequest, HttpResponse
from tests.support.envoy import MODES, Backend, Envoy, start_sidecar
from tests.support.llm_backend import STREAMS, Reply, answer

REFUSE = """
    @policy(body=True)
    def mine(request):
        raise Refuse({}, "Not today.", code="closed", headers={})
"""
CUT = """
    class Mine(Policy):
        def request(self, request):
            if status := request.headers.get("x-refuse"):
                raise Refuse(int(status), "Not today.")

        async def stream(self, events):
            async for event in events:
                if "secret" in event.text:
                    raise Refuse(403, "Not today.")
                yield event
"""
REPLY = Reply(["Hello", " secret"])


def refused(load, path, body=None, sent=None, status=403, headers=None):
    request = HttpRequest("POST", path, sent or {}, json.dumps(body or {}).encode())
    return load(REFUSE.format(status, headers)).send(request).response


@pytest.mark.parametrize(
    ("path", "body", "sent", "member", "value"),
    [
        ("/ai/v1/chat/completions?a=b", None, None, "error.type", "permission_error"),
        ("/ask", {"model": "m", "messages": []}, None, "error.code", "closed"),
        ("/v1/messages", None, None, "type", "error"),
        ("/v1/models", None, {"anthropic-version": "1"}, "type", "error"),
        ("/v1beta/models/g:generateContent", None, None, "error.status", "PERMISSION_DENIED"),
        ("/api/chat", None, None, "error", "Not today."),
        ("/model/a%2Fb/invoke", None, {"anthropic-version": "1"}, "message", "Not today."),
        ("/v1/threads/1/messages", None, {"user-agent": "OpenAI/Python"}, "error.param", None),
        ("/orders", {"messages": []}, None, "detail", "Not today."),
    ],
)
def test_the_dialect_is_told_from_the_path_the_headers_or_the_body(load, path, body, sent, member, value):
    response = refused(load, path, body, sent)
    found = json.loads(response.body)
    for key in member.split("."):
        found = found[key]
    assert (response.status, found) == (403, value)


def test_json_rpc_gets_200_only_with_the_ids_of_its_calls(load):
    note = {"jsonrpc": "2.0", "method": "tools/call"}
    one, none = refused(load, "/", note | {"id": 0}), refused(load, "/", note)
    batch = refused(load, "/", [note | {"id": "a"}, note, note | {"id": 2}])
    challenge = refused(load, "/", note | {"id": 1}, status=401, headers={"WWW-Authenticate": "Bearer"})
    assert [each.status for each in (one, none, batch, challenge)] == [200, 403, 200, 401]
    assert [json.loads(each.body)["id"] for each in (one, none)] == [0, None]
    assert [(each["id"], each["error"]["message"]) for each in json.loads(batch.body)] == [
        ("a", "Not today."),
        (2, "Not today."),
    ]


@pytest.mark.parametrize(("wait", "advice"), [("5", None), ("3600", ["false"])])
def test_a_client_may_retry_only_after_a_wait_that_it_would_keep(load, wait, advice):
    response = refused(load, "/v1/messages", status=429, headers={"Retry-After": wait})
    assert (response.headers.get("x-should-retry"), response.headers.get("retry-after")) == (advice, [wait])


@pytest.mark.parametrize(("status", "sent"), [(429, 400), (502, 424), (503, 503)])
def test_bedrock_gets_a_status_that_its_clients_retry_only_if_that_can_help(load, status, sent):
    assert refused(load, "/model/m/converse", status=status).status == sent


@pytest.mark.parametrize(
    ("api", "path"),
    [
        ("gemini", "/models/g:streamGenerateContent?alt=sse"),
        ("gemini-array", "/models/g:streamGenerateContent"),
        ("ollama", "/api/chat"),
        ("bedrock", "/model/m/converse-stream"),
    ],
)
def test_a_stream_ends_with_an_error_in_its_own_framing(load, api, path):
    content_type, stream = STREAMS[api]
    upstream = HttpResponse(200, {"content-type": content_type})
    body = (
        load(CUT).send(HttpRequest("POST", path), upstream, response_chunks=list(stream(REPLY))).response.body
    )
    events = [each.frame for each in StreamReader(content_type).feed(body, True) if each.frame.data]
    assert {each.framing for each in events} == {events[0].framing}
    assert "Not today." in events[-1].data and b"Hello" in body and b"secret" not in body
    if api == "gemini-array":
        assert json.loads(body)[-1]["error"]["code"] == 403


def test_the_official_clients_raise_the_reason_and_do_not_retry(folder_of, request):
    backend = Backend(answer(lambda _: REPLY))
    request.addfinalizer(backend.remove)
    sidecar = start_sidecar([{"name": "all", "policies": [{"name": "mine"}]}], "--policies", folder_of(CUT))
    request.addfinalizer(sidecar.remove)
    envoy = Envoy(sidecar, backend, {"override": MODES["override"]})
    request.addfinalizer(envoy.remove)
    url = envoy.url("override")
    with (
        openai.OpenAI(base_url=url + "/v1", api_key="none") as gpt,
        anthropic.Anthropic(base_url=url, api_key="none") as claude,
    ):
        for create, arguments in [
            (gpt.chat.completions.create, {"messages": []}),
            (gpt.responses.create, {"input": "Hi"}),
            (claude.messages.create, {"messages": [], "max_tokens": 9}),
        ]:
            with pytest.raises((openai.APIError, anthropic.APIError), match="Not today"):
                list(create(model="m", stream=True, **arguments))
            with pytest.raises(
                (openai.RateLimitError, anthropic.RateLimitError), match="Not today"
            ) as caught:
                create(model="m", extra_headers={"x-refuse": "429"}, **arguments)
            assert caught.value.request.headers["x-stainless-retry-count"] == "0"

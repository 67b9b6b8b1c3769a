"""The providers' own clients talk to a local backend through `proxy` and token-budget."""

import json
import os
import threading
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from types import SimpleNamespace

import anthropic
import openai
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.policies.budget.calls import EVENTS, JSON
from tests.proxy.running import start_proxy
from tests.support.client import PATIENCE
from tests.support.envoy import Backend
from tests.support.llm_backend import Reply, chat, chat_event, messages, sse
from tests.support.server import eventually, free_port

HI = {"model": "test", "messages": [{"role": "user", "content": "Hi"}]}
USAGE = {"usage": {"prompt_tokens": 20, "completion_tokens": 280}}


def provider(visit):
    request = json.loads(visit.read())
    if not request.get("stream"):
        is_anthropic = "messages" in visit.path
        usage = {"usage": {"input_tokens": 400, "output_tokens": 600}} if is_anthropic else USAGE
        body = (messages if is_anthropic else chat)(Reply(["Hello"])) | usage
        return visit.reply(200, JSON, json.dumps(body).encode())
    visit.begin(200, EVENTS)
    visit.write(chat_event({"content": "word " * 80}))
    if visit.headers["x-stall"]:
        visit.server.finished.wait(PATIENCE)
    visit.write(chat_event({}, "stop"))
    if request["stream_options"]["include_usage"]:
        visit.write(sse({"model": "test", "choices": []} | USAGE))
    visit.write(b"data: [DONE]\n\n")
    visit.end()


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    folder, backend, port = tmp_path_factory.mktemp("budget"), Backend(provider), free_port()
    backend.finished = threading.Event()
    # No test will meet the end of so long a window.
    params = {"budgets": [{"tokens": 1000, "window": 10**9}], "reservation_seconds": 1}
    routes = [
        {
            "name": name,
            "match": {"prefix": f"/{name}"},
            "policies": [{"name": "token-budget", "params": params}],
        }
        for name in ("usual", "left")
    ]
    (folder / "routes.yaml").write_text(json.dumps({"routes": routes}))
    flags = [f"http://127.0.0.1:{backend.port}", "--metrics-listen", f"127.0.0.1:{port}"]
    with start_proxy(folder / "routes.yaml", *flags, XDG_STATE_HOME=str(folder)) as proxy:
        yield SimpleNamespace(proxy=proxy, url=f"http://127.0.0.1:{proxy.port}", metrics_port=port)
    backend.finished.set()
    backend.remove()


def client(gateway, key, route="usual"):
    return openai.OpenAI(base_url=f"{gateway.url}/{route}/v1", api_key=key, max_retries=0)


def served_tokens(gateway, route):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"http://127.0.0.1:{gateway.metrics_port}/metrics") as page:
        families = text_string_to_metric_families(page.read().decode())
    return {
        each.labels["gen_ai_token_type"]: each.value
        for family in families
        for each in family.samples
        if each.name == "gen_ai_client_token_usage_sum" and each.labels["budget"] == route
    }


def test_anthropics_client_raises_its_own_error(gateway):
    with anthropic.Anthropic(base_url=f"{gateway.url}/usual", api_key="claude") as claude:
        assert claude.messages.create(max_tokens=9, **HI).content[0].text == "Hello"
        with pytest.raises(anthropic.RateLimitError, match="1000 tokens") as raised:
            claude.messages.create(max_tokens=9, **HI)
    assert raised.value.body["error"]["type"] == "rate_limit_error"
    assert int(raised.value.response.headers["retry-after"]) > 60


@pytest.mark.parametrize("more", [{}, {"max_tokens": 280}, {"max_tokens": 10**6, "stream": True}])
def test_parallel_agents_get_the_whole_budget_and_at_most_one_call_more(gateway, more):
    def ask(_):
        try:
            answer = agent.chat.completions.create(**HI, **more)
            assert all(each.choices for each in (answer if "stream" in more else [answer]))
        except openai.RateLimitError as error:
            return error.code
        return "answered"

    with client(gateway, f"agents{sorted(more)}") as agent, ThreadPoolExecutor(12) as pool:
        assert sorted(pool.map(ask, range(12))) == ["answered"] * 4 + ["budget_exceeded"] * 8


def test_an_abandoned_stream_is_charged_by_estimate_without_its_media(gateway):
    image = {"type": "image_url", "image_url": {"url": "data:image/png;base64," + "A" * 40_000}}
    asked = {"model": "test", "messages": [{"role": "user", "content": [image]}], "stream": True}
    with client(gateway, "leaver", "left") as agent:
        with agent.chat.completions.create(**asked, extra_headers={"x-stall": "1"}) as stream:
            next(stream)
        charged = eventually(lambda: served_tokens(gateway, "left"))
        assert charged["output"] == 100 and 20 < charged["input"] < 80
        assert agent.chat.completions.create(**HI).usage.completion_tokens == 280


def test_after_a_kill_spending_stays_and_reservations_expire(gateway):
    with client(gateway, "killed") as agent:
        for _ in range(3):
            agent.chat.completions.create(**HI)
        stream = agent.chat.completions.create(**HI, stream=True, extra_headers={"x-stall": "1"})
        with closing(stream):
            next(stream)
            os.kill(gateway.proxy.children()["the sidecar"].pid, 9)

        def status():
            try:
                return agent.chat.completions.with_raw_response.create(**HI).status_code
            except openai.APIStatusError as error:
                return error.status_code < 500 and error.status_code

        assert [eventually(status), status()] == [200, 429]

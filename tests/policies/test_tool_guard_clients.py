"""The providers' clients, and MCP's client and server, meet tool-guard through the real Envoy."""

import asyncio
import json
import socket
import threading
from contextlib import contextmanager
from types import SimpleNamespace

import anthropic
import mcp
import openai
import pytest
import uvicorn
from mcp.server.mcpserver import Context, MCPServer
from mcp.server.streamable_http import EventMessage, EventStore

from tests.policies.driver import POLICIES
from tests.support.envoy import MODES, Backend, Envoy, start_sidecar
from tests.support.tool_calls import STREAMED, WHOLE

PARAMS = {
    "open": {"allow": ["send"], "arguments": {"send": {"required": ["to"]}}},
    "shut": {"deny": ["send"]},
    "mcp": {"deny": ["rm"], "arguments": {"read": {"properties": {"path": {"pattern": "^/tmp/"}}}}},
}
SCHEMA = {"type": "object", "properties": {}}
SEND = {"name": "send", "parameters": SCHEMA}
HI = [{"role": "user", "content": "Hi"}]


def chat(url, stream):
    with openai.OpenAI(base_url=f"{url}/v1", api_key="none") as client:
        tool = {"type": "function", "function": SEND}
        answer = client.chat.completions.create(
            model="m", messages=HI, tools=[tool], tool_choice=tool, stream=stream
        )
        yield from answer if stream else [answer]


def responses(url, stream):
    with openai.OpenAI(base_url=f"{url}/v1", api_key="none") as client:
        tools = [{"type": "function"} | SEND]
        answer = client.responses.create(
            model="m", input="Hi", tools=tools, tool_choice="required", stream=stream
        )
        yield from answer if stream else [answer]


def messages(url, stream):
    with anthropic.Anthropic(base_url=url, api_key="none") as client:
        tools = [{"name": "send", "input_schema": SCHEMA}]
        answer = client.messages.create(model="m", max_tokens=9, messages=HI, tools=tools, stream=stream)
        yield from answer if stream else [answer]


def gemini(url, stream):
    with pytest.importorskip("google.genai").Client(api_key="none", http_options={"base_url": url}) as client:
        request = {"model": "m", "contents": "Hi", "config": {"tools": [{"function_declarations": [SEND]}]}}
        ask = client.models.generate_content_stream if stream else client.models.generate_content
        yield from (each.model_dump() for each in (ask(**request) if stream else [ask(**request)]))


def interactions(url, stream):
    with pytest.importorskip("google.genai").Client(api_key="none", http_options={"base_url": url}) as client:
        answer = client.interactions.create(
            model="m", input="Hi", tools=[{"type": "function"} | SEND], stream=stream
        )
        yield from answer if stream else [answer]


def ollama(url, stream):
    client = pytest.importorskip("ollama").Client(url)
    answer = client.chat("m", HI, tools=[{"type": "function", "function": SEND}], stream=stream)
    yield from answer if stream else [answer]


def bedrock(url, stream):
    keys = {"aws_access_key_id": "none", "aws_secret_access_key": "none"}
    session = pytest.importorskip("boto3").Session(region_name="us-east-1", **keys)
    config = pytest.importorskip("botocore.config").Config(defaults_mode="standard")
    client = session.client("bedrock-runtime", endpoint_url=url, config=config)
    tools = {"tools": [{"toolSpec": {"name": "send", "inputSchema": {"json": SCHEMA}}}]}
    request = {
        "modelId": "m",
        "messages": [{"role": "user", "content": [{"text": "Hi"}]}],
        "toolConfig": tools,
    }
    yield from client.converse_stream(**request)["stream"] if stream else [client.converse(**request)]


def cohere(url, stream):
    client = pytest.importorskip("cohere").ClientV2("none", base_url=url)
    request = {"model": "m", "messages": HI, "tools": [{"type": "function", "function": SEND}]}
    yield from client.chat_stream(**request) if stream else [client.chat(**request)]


@pytest.fixture(scope="module")
def sidecar():
    routes = [
        {
            "name": name,
            "match": {"prefix": f"/{name}"},
            "policies": [{"name": "tool-guard", "params": params}],
        }
        for name, params in PARAMS.items()
    ]
    sidecar = start_sidecar(routes, "--policies", POLICIES / "tool_guard")
    yield sidecar
    sidecar.remove()


@pytest.fixture(scope="module")
def provider(sidecar):
    def respond(visit):
        api, is_streamed = visit.path.split("/")[2].split("-")
        visit.read()
        if is_streamed == "False":
            visit.reply(200, {"content-type": "application/json"}, json.dumps(WHOLE[api]).encode())
            return
        visit.begin(200, {"content-type": STREAMED[api][0]})
        for event in STREAMED[api][1]:
            visit.write(event)
        visit.end()

    backend = Backend(respond)
    envoy = Envoy(sidecar, backend, {"override": MODES["override"]})
    yield SimpleNamespace(url=envoy.url("override"), received=backend.received)
    envoy.remove()
    backend.remove()


@pytest.mark.parametrize("stream", [False, True])
@pytest.mark.parametrize("ask", [chat, responses, messages, gemini, interactions, ollama, bedrock, cohere])
def test_a_client_gets_an_allowed_call_and_only_the_reason_of_a_denied_one(provider, ask, stream):
    path = f"{ask.__name__}-{stream}"
    allowed = repr(list(ask(f"{provider.url}/open/{path}", stream)))
    assert "send" in allowed and "Ann" in allowed and b"send" in provider.received[-1].body
    seen = []
    try:
        seen.extend(ask(f"{provider.url}/shut/{path}", stream))
    except (
        Exception
    ) as error:  # Each client has its own class, and some hand a stream's error on as an event.
        seen.append(str(error))
    assert "tool that is not allowed" in repr(seen[-1]) and ("Hello" in repr(seen)) == stream
    assert "send" not in repr(seen) and "Ann" not in repr(seen)
    assert b"tool" not in provider.received[-1].body


class Replay(EventStore):
    def __init__(self):
        self.events, self.replays = [], 0

    async def store_event(self, stream_id, message):
        self.events.append((stream_id, message))
        return str(len(self.events))

    async def replay_events_after(self, last_event_id, send_callback):
        self.replays += 1
        stream = self.events[int(last_event_id) - 1][0]
        for number, (each, message) in enumerate(self.events, 1):
            if each == stream and message and number > int(last_event_id):
                await send_callback(EventMessage(message, str(number)))
        return stream


@contextmanager
def tool_server(sidecar, **options):
    ran = []

    class Server(MCPServer):
        async def _handle_list_tools(self, context, params):
            # With a store, the client must resume the stream by a GET to get its list.
            if options.get("event_store"):
                await Context(request_context=context, mcp_server=self).close_sse_stream()
            return await super()._handle_list_tools(context, params)

    server = Server("files", log_level="ERROR")
    for name in ("rm", "read"):

        def tool(path: str) -> str:
            ran.append(path)
            return "done"

        server.add_tool(tool, name)
    runner = uvicorn.Server(
        uvicorn.Config(server.streamable_http_app(**options), log_config=None, timeout_graceful_shutdown=1)
    )
    with socket.create_server(("127.0.0.1", 0)) as listener:
        envoy = Envoy(
            sidecar, SimpleNamespace(port=listener.getsockname()[1]), {"override": MODES["override"]}
        )
        thread = threading.Thread(target=runner.run, args=([listener],))
        thread.start()
        try:
            yield envoy.url("override") + "/mcp", ran
        finally:
            envoy.remove()
            runner.should_exit = True
            thread.join()


async def use_tools(url, mode):
    async with mcp.Client(url, mode=mode) as client:
        assert [tool.name for tool in (await client.list_tools()).tools] == ["read"]
        for name, path in [("rm", "/tmp/a"), ("read", "/etc/a")]:
            with pytest.raises(mcp.MCPError, match="not allowed"):
                await client.call_tool(name, {"path": path})
        assert (await client.call_tool("read", {"path": "/tmp/b"})).content[0].text == "done"


@pytest.mark.parametrize("json_response", [False, True])
def test_an_mcp_session_outlasts_its_denied_calls(sidecar, json_response):
    with tool_server(sidecar, json_response=json_response) as (url, ran):
        for mode in ("legacy", "auto"):
            asyncio.run(use_tools(url, mode))
    assert ran == ["/tmp/b"] * 2


def test_a_list_in_a_resumed_stream_is_filtered(sidecar):
    store = Replay()
    with tool_server(sidecar, event_store=store, retry_interval=50) as (url, _):
        asyncio.run(use_tools(url, "legacy"))
    assert store.replays

"""The official MCP client and server talk through the real Envoy and pii-mask."""

import asyncio
import socket
import threading
from types import SimpleNamespace
from typing import Annotated, Literal

import pytest
from pydantic import BaseModel, Field

from tests.policies.driver import POLICIES
from tests.support.envoy import MODES, Envoy, start_sidecar
from tests.support.server import eventually

pytest.importorskip("mcp")
import uvicorn
from mcp import Client
from mcp.server.mcpserver import Context, MCPServer
from mcp.types import ElicitResult

BOX, KIM, LEE, OWN = "sales@example.org", "kim@example.org", "lee@example.org", "boss@example.org"
CARD = 4111111111111111
ROUTES = {"swap": {"mask_request": True}, "keep": {"keep_sent": True}, "mask": {}}
seen = []


class Receipt(BaseModel):
    sender: Literal["sales@example.org"]
    to: str
    card: int
    copy_to: str


class Successor(BaseModel):
    email: str


def tool_server():
    server = MCPServer("mail")

    @server.tool()
    def send(
        sender: Literal["sales@example.org"],
        to: Annotated[str, Field(pattern=r"^[\w.]+@[\w.]+$", json_schema_extra={"x-mcp-header": "To"})],
        card: Annotated[int, Field(strict=True, json_schema_extra={"x-mcp-header": "Card"})],
    ) -> Receipt:
        seen.append((to, card))
        return Receipt(sender=sender, to=to, card=card, copy_to=OWN)

    @server.tool()
    async def hand_over(owner: str, context: Context) -> str:
        answer = await context.elicit("Who takes over?", Successor)
        return f"{owner} to {answer.data.email}"

    @server.resource(f"mail://inbox/{BOX}")
    def inbox() -> str:
        return f"From {OWN}"

    @server.resource("mail://people/{address}")
    def person(address: str) -> str:
        seen.append(address)
        return f"About {address}"

    return server


@pytest.fixture(scope="module")
def gateway():
    routes = [
        {"name": name, "match": {"prefix": f"/{name}"}, "policies": [{"name": "pii-mask", "params": params}]}
        for name, params in ROUTES.items()
    ]
    sidecar = start_sidecar(routes, "--policies", POLICIES)
    app = tool_server().streamable_http_app(streamable_http_path="/{route}")
    server = uvicorn.Server(uvicorn.Config(app, log_level="critical", timeout_graceful_shutdown=1))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        eventually(lambda: server.started)
        envoy = Envoy(sidecar, SimpleNamespace(port=listener.getsockname()[1]), MODES)
        yield envoy
        envoy.remove()
        server.should_exit = True
        thread.join()
    sidecar.remove()


def talk(url, steps, **options):
    async def run():
        async with Client(url, read_timeout_seconds=30, **options) as client:
            return await steps(client)

    return asyncio.run(run())


@pytest.mark.parametrize(
    ("mode", "listener"), [("legacy", "override"), ("auto", "override"), ("auto", "duplex")]
)
@pytest.mark.parametrize("route", ROUTES)
def test_what_is_listed_can_be_used_and_schemas_and_headers_hold(gateway, route, mode, listener):
    async def steps(client):
        tool = (await client.list_tools()).tools[0]
        arguments = {"sender": tool.input_schema["properties"]["sender"]["const"], "to": KIM, "card": CARD}
        receipt = await client.call_tool("send", arguments)
        uris = [(await client.list_resources()).resources[0].uri, f"mail://people/{LEE}"]
        contents = [(await client.read_resource(uri)).contents[0] for uri in uris]
        assert [each.uri for each in contents] == uris
        return receipt, [each.text for each in contents]

    seen.clear()
    receipt, texts = talk(f"{gateway.url(listener)}/{route}", steps, mode=mode)
    to, card, lee = ("@masked.example", 9999999999999999, "*" * 15) if route == "mask" else (KIM, CARD, LEE)
    result = receipt.structured_content
    assert (result["sender"], result["card"]) == (BOX, card)
    assert result["to"].endswith(to) and result["copy_to"].endswith("@masked.example")
    assert texts == [f"From {'*' * 16}", f"About {lee}"]
    if route == "swap":
        assert not {KIM, CARD, LEE} & {*seen[0], seen[1]}
    else:
        assert seen == [(KIM, CARD), LEE]


@pytest.mark.parametrize(("route", "successor"), [("swap", "@masked.example"), ("keep", LEE)])
def test_an_answer_to_the_server_never_comes_back_as_another_value(gateway, route, successor):
    async def answer(context, params):
        return ElicitResult(action="accept", content={"email": LEE})

    async def steps(client):
        return (await client.call_tool("hand_over", {"owner": KIM})).content[0].text

    text = talk(f"{gateway.url('override')}/{route}", steps, mode="legacy", elicitation_callback=answer)
    assert text.startswith(f"{KIM} to ") and text.endswith(successor)

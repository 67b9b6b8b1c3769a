"""Every field of a hook's context, through the real Envoy and in the harness."""

import ast

import pytest

from sidecar.testing import Harness, HttpRequest, HttpResponse
from tests.envoy.gateway import IMPORTABLE, Gateway, route
from tests.support import server
from tests.support.envoy import MODES

NOTE = """
    import dataclasses
    def plain(value):
        if isinstance(value, sdk.Headers):
            return {n: value.get(n) for n in (':method', ':path', ':authority', ':scheme', ':status')}
        if dataclasses.is_dataclass(value):
            names = {field.name for field in dataclasses.fields(value)} - {'metadata', 'request_id'}
            return {name: plain(getattr(value, name)) for name in names}
        return value
    ctx.shared.metadata[call.phase.name.lower()] = repr(plain(ctx))
"""
REPORT = "    return sdk.ImmediateResponse(200, {}, repr(dict(ctx.shared.metadata)).encode())\n"
HEADERS = {"request_headers": NOTE, "response_headers": NOTE, "response_body": NOTE + REPORT}
SCRIPTS = {"all": HEADERS | {"request_body": NOTE}, "unread": HEADERS}
LOCAL = {"id": "local", "name": "local", "context": "/"}
EMPTY = {"content": b"", "end_of_stream": True, "present": False}


@pytest.fixture(scope="module")
def gateway():
    routes = [route(name, scripts) | {"api": LOCAL} for name, scripts in SCRIPTS.items()]
    routes.append(route("shop", SCRIPTS["all"]) | {"match": {"host": "shop.example", "prefix": "/shop/"}})
    told = [{"key": "x-policy-upstream", "value": "http://localhost"}]
    service = {"grpc_service": {"envoy_grpc": {"cluster_name": "sidecar"}, "initial_metadata": told}}
    filters = {name: each | service for name, each in MODES.items()} | {"untold": MODES["override"]}
    with Gateway(routes, "--transport", "h2", filters=filters) as running:
        yield running


def contexts(report):
    return {phase: ast.literal_eval(text) for phase, text in ast.literal_eval(report.decode()).items()}


@pytest.mark.parametrize("body", [None, b"a"])
@pytest.mark.parametrize("name", SCRIPTS)
def test_the_harness_gives_the_same_fields(gateway, tmp_path, monkeypatch, name, body):
    monkeypatch.setenv("TEST_BOARD", str(tmp_path))
    monkeypatch.syspath_prepend(server.IMPORTABLE)
    monkeypatch.syspath_prepend(IMPORTABLE)
    (tmp_path / "policy.py").write_text("from staged import get_policy\n")
    (tmp_path / "policy-definition.yaml").write_text("name: staged\nversion: v1.0.0\n")
    request = ("POST", f"/{name}?a=1", {"host": "api.example"}, body)
    with Harness(tmp_path, SCRIPTS[name]) as policy:
        expected = contexts(policy.send(HttpRequest(*request), HttpResponse(body=body)).response.body)
    for mode in ("override", "buffered", "duplex"):
        assert contexts(gateway.request(mode, *request).body) == expected, mode

    seen = {"content": body, "end_of_stream": True, "present": True} if body else EMPTY
    last = expected["response_body"]
    assert last["response_body"] == seen
    assert last["request_body"] == (None if body and name == "unread" else seen)
    assert expected["request_headers"]["upstream"] == {
        "name": "",
        "url": "http://localhost",
        "base_path": "/",
    }
    assert last["upstream"]["url"] == "http://localhost"


def test_a_route_stands_for_an_api(gateway):
    seen = contexts(gateway.request("untold", "GET", "/shop/7", {"host": "shop.example:80"}).body)
    context = seen["request_body"]
    assert (context["vhost"], context["body"], context["upstream"]) == ("shop.example", EMPTY, None)
    api = [context["shared"][f"api_{field}"] for field in ("id", "name", "version", "kind", "context")]
    assert api == ["shop", "shop", "v1", "RestApi", "/shop"]

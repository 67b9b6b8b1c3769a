"""tool-guard under the rules of WSO2's engine."""

import json

import pytest

from sidecar.llm import StreamReader
from sidecar.testing import HttpRequest, HttpResponse
from tests.policies.driver import ResponseStream, load
from tests.support.llm_backend import Reply, chat_event, chat_stream, sse
from tests.support.tool_calls import STREAMED, WHOLE

JSON, SSE = {"content-type": "application/json"}, {"content-type": "text/event-stream"}
OK, RM = {"name": "ok"}, {"name": "rm"}
ONLY_BOB = {"send": {"properties": {"to": {"const": "Bob"}}}}
IN_TMP = {"read": {"properties": {"path": {"pattern": "^/tmp/"}}}}


def encode(body):
    return body if isinstance(body, bytes) else json.dumps(body).encode()


_LOADED = {}


def guard(**params):
    """Loading takes longer than any test here does, so the tests that have the same params share a policy."""
    if (key := json.dumps(params)) not in _LOADED:
        _LOADED[key] = load("tool-guard", **(params or {"deny": ["rm"]}))
    return _LOADED[key]


@pytest.fixture(scope="module", autouse=True)
def close_policies():
    yield
    while _LOADED:
        _LOADED.popitem()[1].close()


def send(body, headers=None, **params):
    return guard(**params).send(HttpRequest("POST", "/", JSON | (headers or {}), encode(body)))


def forwarded(body, **params):
    return json.loads(send(body, **params).request.body)


def play(chunks, headers=SSE, **params):
    return guard(**params).send(response=HttpResponse(200, headers), response_chunks=chunks).response.body


def data_in(stream, content_type):
    return [
        event.frame.data
        for event in StreamReader(content_type).feed(stream, True)
        if event.frame.data not in ("", "{}")
    ]


def function(tool):
    return {"type": "function", "function": tool}


def flat(tool):
    return {"type": "function"} | tool


def names(tools):
    return [tool["name"] for tool in tools]


def call(params, id=7):
    return {"jsonrpc": "2.0", "id": id, "method": "tools/call", "params": params}


MCP = {"type": "mcp", "server_label": "s"}
SERVER = {"type": "url", "name": "s", "url": "https://mcp.example"}
TOOLSET = {"type": "mcp_toolset", "mcp_server_name": "s"}
# Each makes a request that offers the given tools.
OFFERS = {
    "chat": lambda tools: {"tools": list(map(function, tools)), "tool_choice": "required"},
    "functions": lambda tools: {"functions": tools, "function_call": "auto"},
    "responses": lambda tools: {"tools": list(map(flat, tools)), "parallel_tool_calls": True},
    "namespace": lambda tools: {
        "tools": [{"type": "namespace", "name": "n", "tools": list(map(flat, tools))}]
    },
    "responses-mcp": lambda tools: {"tools": [MCP | {"allowed_tools": names(tools)}], "tool_choice": MCP},
    "responses-mcp-filter": lambda tools: {"tools": [MCP | {"allowed_tools": {"tool_names": names(tools)}}]},
    "anthropic": lambda tools: {"tools": tools, "tool_choice": {"type": "any"}},
    "anthropic-mcp": lambda tools: {
        "mcp_servers": [SERVER | {"tool_configuration": {"allowed_tools": names(tools)}}]
    },
    "anthropic-toolset": lambda tools: {
        "mcp_servers": [SERVER],
        "tools": [
            TOOLSET
            | {"default_config": {"enabled": False}, "configs": {n: {"enabled": True} for n in names(tools)}}
        ],
    },
    "gemini": lambda tools: {
        "tools": [{"functionDeclarations": tools}],
        "toolConfig": {"functionCallingConfig": {"mode": "ANY", "allowedFunctionNames": names(tools)}},
    },
    "interactions-mcp": lambda tools: {
        "tools": [{"type": "mcp_server", "name": "s", "allowed_tools": [{"tools": names(tools)}]}]
    },
    "bedrock": lambda tools: {
        "toolConfig": {"tools": [{"toolSpec": t} for t in tools], "toolChoice": {"any": {}}}
    },
    "cohere": lambda tools: {
        "tools": list(map(function, tools)),
        "tool_choice": "REQUIRED",
        "strict_tools": True,
    },
    "chat-allowed": lambda tools: {
        "tools": list(map(function, tools)),
        "tool_choice": {"type": "allowed_tools", "allowed_tools": {"tools": list(map(function, tools))}},
    },
}


@pytest.mark.parametrize("params", [{"deny": ["rm"]}, {"allow": ["ok"]}])
@pytest.mark.parametrize("api", OFFERS)
def test_a_denied_tool_is_not_offered_and_no_choice_is_left_without_tools(api, params):
    offer = OFFERS[api]
    assert forwarded(offer([RM, OK, RM]), **params) == offer([OK])
    assert forwarded({"model": "m"} | offer([RM]), **params) == {"model": "m"}
    assert send(offer([OK, RM]), **params, on_offer="refuse").response.status == 403


def test_a_removed_tool_leaves_its_cache_mark_to_the_tool_before_it():
    mark, later = {"cache_control": {"type": "ephemeral"}}, {"name": "later", "defer_loading": True}
    for first in OK, OK | mark:
        tools = [first, later, RM | mark, RM | mark]
        assert forwarded({"messages": [], "tools": tools})["tools"] == [OK | mark, later]
    assert forwarded({"messages": [], "tools": [RM | mark, OK]})["tools"] == [OK]


def test_tools_are_found_in_batches_and_among_the_messages():
    def batch(tools):
        return {"requests": [{"params": OFFERS["anthropic"](each) if each else {}} for each in tools]}

    assert forwarded(batch([[RM], [OK, RM]])) == batch([[], [OK]])
    item = {"type": "additional_tools", "tools": [flat(RM)]}
    assert forwarded({"input": [item]}, deny=["rm"], on_offer="refuse") == {"input": [item | {"tools": []}]}


@pytest.mark.parametrize(
    ("tools", "choice"),
    [
        (function, lambda tool: {"tool_choice": function(tool)}),
        (flat, lambda tool: {"tool_choice": flat(tool)}),
        (flat, lambda tool: {"tool_choice": {"type": "allowed_tools", "tools": [flat(tool)]}}),
        (dict, lambda tool: {"tool_choice": {"type": "tool"} | tool}),
        (dict, lambda tool: {"function_call": tool}),
        (dict, lambda tool: {"toolConfig": {"toolChoice": {"tool": tool}}}),
        (
            flat,
            lambda tool: {"generation_config": {"tool_choice": {"allowed_tools": {"tools": names([tool])}}}},
        ),
    ],
)
def test_a_choice_goes_with_the_tool_that_it_names(tools, choice):
    offer = {"tools": [tools(OK), tools(RM)]}
    assert "choice" not in (text := str(forwarded(offer | choice(RM))).lower()) and "'rm'" not in text
    assert forwarded(offer | choice(OK)) == {"tools": [tools(OK)]} | choice(OK)


def test_no_choice_is_left_beside_tools_that_it_cannot_choose():
    search = {"web_search_options": {}}
    assert forwarded(OFFERS["chat"]([RM]) | search) == search
    gemini = OFFERS["gemini"]([RM])
    gemini["tools"].append({"googleSearch": {}})
    assert forwarded(gemini) == {"tools": [{"googleSearch": {}}], "toolConfig": {}}


@pytest.mark.parametrize(
    ("name", "offer"),
    [
        ("web_search", {"tools": [{"type": "web_search_preview_2025_03_11", "name": "ok"}]}),
        ("web_search", {"tools": [{"type": "web_search_20250305", "name": "web_search"}]}),
        ("web_search", {"web_search_options": {}}),
        ("web_search", {"connectors": [{"id": "web-search"}]}),
        ("computer", {"tools": [{"type": "computer_use_preview"}]}),
        ("text_editor", {"tools": [{"type": "text_editor_20250728", "name": "str_replace_based_edit_tool"}]}),
        ("google_search", {"tools": [{"googleSearch": {}}]}),
    ],
)
def test_a_built_in_tool_has_one_name_in_all_its_versions(name, offer):
    assert forwarded(offer, deny=[name]) == forwarded(offer, allow=["ok"]) == {}
    assert forwarded(offer, allow=[name]) == offer


@pytest.mark.parametrize(
    "offer",
    [
        {"tools": [MCP]},
        {"tools": [MCP | {"allowed_tools": []}]},
        {"tools": [MCP | {"Allowed_Tools": ["ok"]}]},
        {"tools": [MCP | {"allowed_tools": {"read_only": True}}]},
        {"tools": [TOOLSET], "mcp_servers": [SERVER]},
        {"tools": [{"mcpServers": [OK]}]},
    ],
)
def test_a_server_that_the_provider_calls_must_list_its_tools(offer):
    assert forwarded(offer) == {}
    assert forwarded(offer, allow=["ok"], unlisted_servers="allow") == offer


@pytest.mark.parametrize("pattern", ["delete_file", "delete_*"])
@pytest.mark.parametrize(
    "name",
    [
        "DELETE_FILE",
        "deleteFile",
        " delete-file\n",
        "delete_\u200bfile",
        "\uff44elete_file",
        "mcp__fs__delete_file",
        "fs.delete_file",
    ],
)
def test_a_variant_of_a_name_neither_dodges_a_denial_nor_is_allowed(pattern, name):
    offer = {"tools": [{"name": name}]}
    assert forwarded(offer, deny=[pattern]) == forwarded(offer, allow=["delete_file"]) == {}
    others = {"tools": [{"name": "undelete_file"}, {"name": "deleted_files"}]}
    assert forwarded(others, deny=[pattern]) == others


def test_a_made_up_type_does_not_hide_a_name():
    assert forwarded({"tools": [{"type": "other", "function": RM}]}) == {}


def test_an_old_denied_call_does_not_block_the_chat():
    history = {"messages": [WHOLE["chat"]["choices"][0]["message"], {"role": "user", "content": "Go on"}]}
    assert forwarded(history, deny=["send"], on_offer="refuse") == history
    # Bedrock wants some tool beside an old call.
    bedrock = {"messages": [WHOLE["bedrock"]["output"]["message"]]} | OFFERS["bedrock"]([RM, RM])
    config = forwarded(bedrock)["toolConfig"]
    assert list(config) == ["tools"] and [each["toolSpec"]["name"] for each in config["tools"]] == ["no_tool"]
    echo = encode(
        {
            "steps": [*WHOLE["interactions"]["steps"], {"type": "user_input"}],
            "input": WHOLE["responses"]["output"],
        }
    )
    assert play([echo], JSON, deny=["send"]) == echo


@pytest.mark.parametrize("api", WHOLE)
def test_a_response_with_a_denied_call_is_refused(api):
    def answer(**params):
        return guard(**params).send(response=HttpResponse(200, JSON, encode(WHOLE[api]))).response

    assert answer(allow=["send"], arguments={"send": {"required": ["to"]}}).body == encode(WHOLE[api])
    for refused in (answer(deny=["send"]), answer(arguments=ONLY_BOB)):
        assert refused.status == 403 and b"Ann" not in refused.body and b"send" not in refused.body


@pytest.mark.parametrize("size", [61, 10_000])
@pytest.mark.parametrize("api", STREAMED)
def test_a_stream_keeps_its_text_and_has_no_part_of_a_denied_call(api, size):
    content_type, events = STREAMED[api]
    whole, headers = b"".join(events), {"content-type": content_type}
    chunks = [whole[at : at + size] for at in range(0, len(whole), size)]
    passed = play(chunks, headers, arguments={"send": {"required": ["to"]}})
    assert data_in(passed, content_type) == data_in(whole, content_type)
    for params in ({"deny": ["send"]}, {"arguments": ONLY_BOB}):
        seen = play(chunks, headers, **params)
        assert b"Hello" in seen and b"not allowed" in seen
        assert not any(part in seen for part in (b"send", b"Ann", b'"to"', b"call_1", b'"c1"'))
        assert api != "gemini-array" or len(json.loads(seen)) == 2


def test_a_name_in_parts_and_a_call_that_is_cut_short_are_checked():
    parts = [chat_event({"tool_calls": [{"index": 0, "id": n, "function": {"name": n}}]}) for n in "rm"]
    assert b"tool_calls" not in play([*parts, chat_event({}, "stop")])
    assert b"send" not in play(STREAMED["chat"][1][:3], arguments=ONLY_BOB)


def test_escapes_do_not_hide_a_call():
    hidden = sse({"content": [{"type": "tool_use", "name": "rm"}]}).replace(b"tool", b"t\\u006fol")
    assert b"not allowed" in play([hidden])


def test_a_long_call_flows_only_if_its_name_decides():
    events = list(chat_stream(Reply([], ['{"to": "', *["Ann " * 250] * 100, '"}'])))
    for params, flows in [
        ({"deny": ["rm"]}, True),
        ({"deny": ["send"]}, False),
        ({"arguments": ONLY_BOB}, False),
    ]:
        assert (
            b"Ann" in b"".join(map(ResponseStream(guard(**params), headers=SSE).feed, events[:-2]))
        ) == flows


@pytest.mark.parametrize(
    ("headers", "data"),
    [
        (SSE, sse(WHOLE["gemini"])[:-4] + b"\n\n"),
        (JSON, encode(WHOLE["chat"])[:-1]),
        (JSON, b"/**/" + encode(WHOLE["chat"])),
        (JSON, json.dumps(WHOLE["chat"]).encode("utf-16")),
    ],
)
def test_a_response_that_cannot_be_read_is_refused(headers, data):
    seen = play([data], headers)
    assert b"send" not in seen.replace(b"\0", b"") and b"Hello" not in seen


def test_what_can_have_no_tools_passes():
    for content_type, data in [
        ("application/json", b"{}"),
        ("application/json", b"[1]"),
        ("audio/mpeg", b"ID3\0"),
    ]:
        assert play([data], {"content-type": content_type}).strip() == data
    assert send(b"--b\r\n\r\nhi\r\n--b--", {"content-type": "multipart/form-data; boundary=b"}).request


@pytest.mark.parametrize(
    ("body", "headers"),
    [
        (call(RM), {}),
        (call(RM), {"content-type": "APPLICATION/JSON"}),
        (call(RM), {"content-type": "application/octet-stream"}),
        (json.dumps(call(RM)).encode("utf-16"), {}),
        (call(OK), {"content-type": "application/json; charset=utf-7"}),
        (call(OK | {"Name": "rm"}), {}),
        (call(OK) | {"Params": RM}, {}),
        (call(RM) | {"method": "ping", "Method": "tools/call"}, {}),
        (encode(call(RM)).replace(b'"rm"', b'"rm", "name": "ok"'), {}),
        (call(["rm"]), {}),
        (call(OK), {"mcp-method": "tools/call", "mcp-name": "rm"}),
        (call(OK), {"mcp-name": ["ok", "=?base64?cm0=?="]}),
        (call(RM), {"mcp-method": "tools/list", "mcp-name": "ok"}),
        (call(RM) | {"method": "ping"}, {"mcp-method": "tools/call", "mcp-name": "rm"}),
        (call({"name": "read", "arguments": {"path": "/etc/a"}}), {}),
        (call({"name": "Read", "arguments": {"Path": "/etc/a"}}), {}),
        (call({"name": "read", "arguments": {}, "Arguments": {"path": "/etc/a"}}), {}),
        (call({"name": "read", "arguments": {"path": "/tmp/a"}}), {"mcp-param-path": "/etc/a"}),
    ],
)
def test_an_mcp_call_that_a_server_could_read_as_a_denied_one_gets_200_and_an_error(body, headers):
    result = send(body, headers, deny=["rm"], arguments=IN_TMP)
    answer = json.loads(result.response.body)
    assert (result.request, result.response.status, answer["id"]) == (None, 200, 7) and answer["error"]


def test_an_allowed_mcp_call_passes_with_its_headers():
    body = call({"name": "read", "arguments": {"path": "/tmp/a"}})
    headers = {"mcp-method": "tools/call", "mcp-name": "=?base64?cmVhZA==?=", "mcp-param-path": "/tmp/a"}
    assert send(body, headers, arguments=IN_TMP).request.body == encode(body)


def test_one_denied_call_refuses_its_batch_and_broken_json_is_refused():
    result = send([call(OK, 1), call(RM, "b")])
    assert result.request is None and [each["id"] for each in json.loads(result.response.body)] == [1, "b"]
    for body in (encode(call(RM))[:-1], b"/**/" + encode(call(RM)), encode(call(OK)) + b" x"):
        assert send(body).request is None


def test_an_mcp_list_is_filtered_after_a_notification_and_in_a_batch_and_keeps_its_cursor():
    def listed(*tools):
        return {"jsonrpc": "2.0", "id": 1, "result": {"tools": tools, "nextCursor": "c"}}

    note = sse({"jsonrpc": "2.0", "method": "notifications/message", "params": {"data": "hi"}})
    # The request is a GET, as it is when a stream is resumed.
    assert play([note, b"id: 5\n" + sse(listed(RM, OK))]) == note + b"id: 5\n" + sse(listed(OK))
    assert play([encode([listed(RM), listed(OK, RM)])], JSON) == encode([listed(), listed(OK)])


def test_a_costly_pattern_ends_in_a_refusal():
    schema = {"properties": {"a": {"pattern": "^(a|aa)+(?!b)\\1$"}}}
    result = send(call(OK | {"arguments": {"a": "a" * 200 + "!"}}), arguments={"ok": schema})
    assert json.loads(result.response.body)["error"]["data"]["code"] == "invalid_tool_arguments"


@pytest.mark.parametrize(
    ("params", "cause"),
    [({}, "allow, deny or arguments"), ({"arguments": {"a": {"type": "text"}}}, "arguments.a is invalid")],
)
def test_bad_params_name_their_cause(params, cause):
    with pytest.raises(ValueError, match=cause):
        load("tool-guard", **params)

"""Says where the LLM APIs keep each role's text, and what in their bodies is not text.

The tables cover OpenAI's chat, completions, Responses and embeddings APIs, Anthropic's Messages, Gemini
and its Interactions, Cohere, Ollama and Bedrock's Converse. They are merged, since gateways translate between
these APIs and mix them. MCP has a table of its own.
A key that a table lacks is not an error: everything under it is read as text.
"""

from dataclasses import dataclass, field, replace
from typing import Literal

Role = Literal["system", "user", "assistant", "tool", "unknown"]


@dataclass(frozen=True)
class Shape:
    """What is known about a value, or about each item if the value is an array."""

    members: dict[str, "Shape"] = field(default_factory=dict)
    role: Role | None = None
    # A label is an id, a name from a fixed list, a signature or a count. Media is base64 or a data URL.
    holds: Literal["text", "label", "media"] = "text"
    is_message: bool = False
    # Whether the object's own `role` or `type` can say whose text it holds.
    names_role: bool = False
    # The shape of the members that the sender names, such as a prompt's variables.
    other_members: "Shape | None" = None


def fold(key: str) -> str:
    """Go's parser ignores the case of keys, and Gemini accepts both `inlineData` and `inline_data`."""
    return key.casefold().replace("_", "")


def _object(labels: str = "", /, **members: Shape) -> Shape:
    named = dict.fromkeys(labels.split(), LABEL) | members
    return Shape({fold(key): shape for key, shape in named.items()})


def _with(base: Shape, labels: str = "", /, **members: Shape) -> Shape:
    return replace(base, members=base.members | _object(labels, **members).members)


def _as(role: Role, shape: Shape) -> Shape:
    return replace(shape, role=role)


def _message(role: Role, shape: Shape) -> Shape:
    return replace(shape, role=role, is_message=True)


TEXT, LABEL, MEDIA = Shape(), Shape(holds="label"), Shape(holds="media")

ROLES: dict[str, Role] = {
    "system": "system",
    "developer": "system",
    "user": "user",
    "assistant": "assistant",
    "model": "assistant",
    "chatbot": "assistant",
    "tool": "tool",
    "function": "tool",
}
# The `type` of a block or an item can overrule the role of the message around it.
ROLES_BY_TYPE_ENDING: dict[str, Role] = {
    "tool_result": "tool",
    "_call_output": "tool",
    "tool_search_output": "tool",
    "program_output": "tool",
    "_call": "assistant",
    "mcp_approval_request": "assistant",
    "program": "assistant",
    "reasoning": "assistant",
    "mcp_list_tools": "system",
    # These are the steps of Gemini's Interactions.
    "system_input": "system",
    "user_input": "user",
    "model_output": "assistant",
    "thought": "assistant",
    **dict.fromkeys(("function_result", "code_execution_result", "url_context_result"), "tool"),
    **dict.fromkeys(("file_search_result", "google_search_result", "tool_search_result"), "tool"),
    **dict.fromkeys(("google_maps_result", "retrieval_result", "processing_result"), "tool"),
}
# The members that say what a document's bytes are, and how those values start if the bytes are text.
MEDIA_TYPE_KEYS = {"mimetype", "mediatype", "format"}
TEXT_MEDIA_TYPES = ("text/", "application/json", "txt", "md", "csv", "html")

_FUNCTION = _object("name", arguments=TEXT, input=TEXT)
_CALL = _object("id type index", function=_FUNCTION, custom=_FUNCTION)
_BLOB = _object("mime_type", data=MEDIA)
_SOURCE = _object("type media_type file_id", data=MEDIA, bytes=MEDIA)
_BEDROCK_MEDIA = _object("format", source=_SOURCE)
_URL = replace(_object("detail", url=MEDIA), holds="media")
_AUDIO = _object("id format expires_at", data=MEDIA, transcript=TEXT)

_PLAIN_PART = _object(
    "type id file_id tool_use_id call_id status detail signature thought_signature encrypted_content "
    "encrypted_index format index media_processing mime_type resolution",
    text=TEXT,
    thinking=TEXT,
    refusal=TEXT,
    data=MEDIA,
    source=_SOURCE,
    cache_control=_object("type ttl"),
    cache_point=_object("type ttl"),
    citations=_object("type encrypted_index"),
    citation=_object("type encrypted_index"),
    annotations=_object("type file_id container_id"),
    image_url=_URL,
    input_audio=_AUDIO,
    file=_object("file_id", file_data=MEDIA),
    file_data=replace(_object("mime_type"), holds="media"),
    inline_data=_BLOB,
    image=_BEDROCK_MEDIA,
    video=_BEDROCK_MEDIA,
    audio=_BEDROCK_MEDIA,
    document=_BEDROCK_MEDIA,
    guard_content=_object(text=_object("qualifiers", text=TEXT), image=_BEDROCK_MEDIA),
    reasoning_content=_object(
        "signature redacted_content", text=TEXT, reasoning_text=_object("signature", text=TEXT)
    ),
    function_call=_as("assistant", _object("id name", partial_args=_object("null_value", string_value=TEXT))),
    executable_code=_object("id language"),
    code_execution_result=_as("tool", _object("id outcome")),
    tool_call=_as("assistant", _object("id tool_type tool_name")),
    tool_response=_as("tool", _object("id tool_type")),
    media_resolution=_object("level"),
    video_metadata=_object("start_offset end_offset"),
    tool_use=_as("assistant", _object("tool_use_id name type", input=TEXT)),
)
# A tool's result holds parts of its own, and a fetched page holds a document inside those.
_INNER_PART = _with(_PLAIN_PART, content=_with(_PLAIN_PART, content=_PLAIN_PART))
_PART = replace(
    _with(
        _PLAIN_PART,
        "name",
        content=_INNER_PART,
        source=_with(_SOURCE, content=_PLAIN_PART),
        tool_result=_as("tool", _object("tool_use_id status type", content=_PLAIN_PART)),
        function_response=_as("tool", _object("id name scheduling", parts=_PLAIN_PART)),
    ),
    names_role=True,
)
_MESSAGE = replace(
    _object(
        "role type id call_id tool_call_id tool_name status phase model encrypted_content container_id "
        "stop_reason signature thought_signature approval_request_id mime_type resolution server_name",
        data=MEDIA,  # The input of Gemini's Interactions may be parts with no message around them.
        content=_PART,
        parts=_PART,
        summary=_PART,
        # A tool that the provider runs has its result in the same item as its call.
        output=_as("tool", _PART),
        outputs=_as("tool", _object("type", url=MEDIA)),
        results=_as("tool", _PLAIN_PART),
        reasoning_details=_PART,
        tool_calls=_CALL,
        function_call=_FUNCTION,
        audio=_AUDIO,
        images=replace(_PLAIN_PART, holds="media"),
        result=MEDIA,
        invoke_model=_object(body=MEDIA),
        usage=_object("service_tier inference_geo"),
        extra_content=_object(google=_object("thought_signature")),
    ),
    names_role=True,
)
_REPLY = _message("assistant", _MESSAGE)
_SYSTEM = _message("system", _object("role", parts=_PLAIN_PART, **_PLAIN_PART.members))
_TOOLS = _as("system", _object("type", function=_object("type"), cache_control=_object("type ttl")))

REQUEST = _object(
    "model previous_response_id previous_interaction_id anthropic_version anthropic_beta "
    "service_tier reasoning_effort include encoding_format keep_alive modalities seed context cached_content "
    "task_type continuation_token truncation verbosity think format prompt_cache_retention "
    "agent response_modalities response_mime_type conversation_id safety_mode prompt_truncation "
    "citation_quality input_type embedding_types truncate",
    conversation=replace(_object("id"), holds="label"),
    text=_object("verbosity", format=_object("type")),
    messages=_message("unknown", _MESSAGE),
    input=_message("user", _MESSAGE),
    contents=_message("user", _MESSAGE),
    content=_message("user", _MESSAGE),
    prompt=_message("user", _object("id version", variables=Shape(other_members=_PLAIN_PART))),
    message=_message("user", TEXT),
    chat_history=_message("unknown", _with(_MESSAGE, tool_results=_as("tool", TEXT))),
    tool_results=_message("tool", TEXT),
    preamble=_message("system", TEXT),
    texts=_message("user", TEXT),
    inputs=_message("user", _MESSAGE),
    query=_message("user", TEXT),
    suffix=_message("user", TEXT),
    images=_as("user", MEDIA),
    system=_SYSTEM,
    template=_message("unknown", TEXT),
    system_instruction=_SYSTEM,
    instructions=_message("system", _MESSAGE),
    tools=_TOOLS,
    functions=_TOOLS,
    tool_config=_TOOLS,
    tool_choice=replace(_object("type"), holds="label"),
    reasoning=_object("effort summary"),
    thinking=_object("type"),
    generation_config=_object(
        "response_mime_type response_modalities media_resolution thinking_level thinking_summaries",
        thinking_config=_object("thinking_level"),
    ),
    safety_settings=_object("category threshold method"),
    response_format=_object("type"),
    cache_control=_object("type ttl"),
)
# Gemini wraps whole requests to embed a batch or to count tokens.
REQUEST = _with(REQUEST, requests=REQUEST, generate_content_request=REQUEST)

_RATING = _object("category probability severity overwritten_threshold")
_CHOICE = _object(
    "index finish_reason native_finish_reason continuation_token",
    message=_MESSAGE,
    delta=_MESSAGE,
    content=_MESSAGE,
    text=TEXT,
    safety_ratings=_RATING,
    grounding_metadata=_object(
        "google_maps_widget_context_token", search_entry_point=_object(sdk_blob=MEDIA)
    ),
)
_COUNT = _object("modality token_count")
_WHOLE_RESPONSE = _object(
    "id object type role model model_version response_id created created_at completed_at create_time status "
    "system_fingerprint service_tier stop_reason done_reason previous_response_id obfuscation context "
    "truncation tool_choice prompt_cache_retention "
    "agent updated environment_id continuation_token generation_id finish_reason response_type "
    "embedding total_duration load_duration eval_duration prompt_eval_duration",
    choices=_message("assistant", _CHOICE),
    candidates=_message("assistant", _CHOICE),
    content=_as("assistant", _PART),
    output=_with(_REPLY, message=_MESSAGE),
    output_text=_as("assistant", TEXT),
    completion=_as("assistant", TEXT),
    thinking=_as("assistant", TEXT),
    message=_REPLY,
    steps=_REPLY,
    system_instruction=_SYSTEM,
    chat_history=_message("unknown", _MESSAGE),
    tool_calls=_as("assistant", _object("name", parameters=TEXT)),
    image=_as("assistant", MEDIA),
    prompt_feedback=_object("block_reason", safety_ratings=_RATING),
    instructions=_message("system", _MESSAGE),
    tools=_TOOLS,
    reasoning=_object("effort summary"),
    usage_metadata=_object(
        "traffic_type service_tier", prompt_tokens_details=_COUNT, candidates_tokens_details=_COUNT
    ),
    data=_object("object index embedding", b64_json=MEDIA),
    embeddings=replace(_object("values float int8 uint8 binary ubinary base64"), holds="label"),
    usage=_object("service_tier inference_geo"),
)
# A stream's events have these members too.
RESPONSE = _with(
    _WHOLE_RESPONSE,
    "index item_id output_index content_index summary_index sequence_number content_block_index p "
    "command_index event_type event_id interaction_id",
    interaction=_WHOLE_RESPONSE,
    step=_REPLY,
    tool_call_delta=_as("assistant", _object("name index")),
    response=_as("assistant", _WHOLE_RESPONSE),
    item=_REPLY,
    part=_as("assistant", _PART),
    content_block=_as("assistant", _PART),
    start=_as("assistant", _PART),
    delta=_as(
        "assistant",
        _with(
            _PART,
            "stop_reason finish_reason",
            message=_MESSAGE,
            stdout=_as("tool", TEXT),
            stderr=_as("tool", TEXT),
        ),
    ),
    text=_as("assistant", TEXT),
    refusal=_as("assistant", TEXT),
    arguments=_as("assistant", TEXT),
    partial_image_b64=MEDIA,
)

_RESOURCE = _object("mime_type", text=TEXT, blob=MEDIA)
_MCP_LEAF = _object(
    "type mime_type", text=TEXT, data=MEDIA, resource=_RESOURCE, annotations=_object("audience")
)
# In sampling, a message can hold a tool's call or its result.
_MCP_PART = replace(_with(_MCP_LEAF, "id name tool_use_id", input=TEXT, content=_MCP_LEAF), names_role=True)
_MCP_MESSAGES = _message("unknown", replace(_object("role", content=_MCP_PART), names_role=True))
_LISTED = _as("system", _object("name mime_type"))
# Each side sends both requests and results. A method that is not MCP's has text of an unknown role.
MCP = _object(
    "id method",
    jsonrpc=LABEL,
    params=_message(
        "unknown",
        _object(
            "name cursor level progress_token request_id task_id request_state include_context mode",
            protocol_version=LABEL,
            arguments=_as("assistant", TEXT),
            messages=_MCP_MESSAGES,
            system_prompt=_message("system", TEXT),
            tools=_LISTED,
            _meta=_object("progress_token"),
        ),
    ),
    result=replace(
        _message(
            "tool",
            _object(
                "role model stop_reason next_cursor result_type cache_scope request_state",
                protocol_version=LABEL,
                content=_MCP_LEAF,  # What a user fills in is here too, so `name` and `id` are no labels.
                contents=_RESOURCE,
                messages=_MCP_MESSAGES,
                instructions=_as("system", TEXT),
                **dict.fromkeys(("tools", "prompts", "resources", "resource_templates"), _LISTED),
            ),
        ),
        names_role=True,
    ),
    error=_message("tool", _object("code")),
)

# A body is taken for one of these APIs only if it has one of these keys. In any other body, all is text.
REQUEST_KEYS = _object(
    "messages input contents content prompt requests generate_content_request"
).members.keys()
RESPONSE_KEYS = _object(
    "choices candidates output object embedding embeddings delta content_block content_block_index "
    "stop_reason sequence_number output_index usage_metadata done"
).members.keys()
# Ordinary JSON has the keys of Cohere and of Gemini's Interactions too, so these count only together.
REQUEST_KEY_SETS = [
    *({"message", other} for other in ("model", "stream", "chat_history", "preamble", "tool_results")),
    {"texts", "model"},
    {"inputs", "input_type"},
    {"images", "input_type"},
    {"query", "documents", "model"},
]
RESPONSE_KEY_SETS = [
    {"text", "generation_id"},
    {"message", "finish_reason"},
    {"steps", "status", "model"},
    {"steps", "status", "agent"},
]
# An event's `type` or `event_type` starts with one of these.
EVENT_TYPES = (
    *("response.", "message", "content_block_", "ping", "step.", "interaction."),
    *(
        "content-end",
        "tool-call",
        "citation-",
        "stream-start",
        "stream-end",
        "stream-error",
        "text-generation",
    ),
)

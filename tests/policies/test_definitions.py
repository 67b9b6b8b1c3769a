"""What holds for every ready-made policy."""

import importlib
import json

import apip_sdk_core as sdk
import pytest

from sidecar.policy.base import policies_in
from sidecar.policy.params import schema_of
from sidecar.testing import Exchange, HttpRequest
from tests.policies.driver import POLICIES, definition, load

URL = "http://127.0.0.1/check"
# A policy that reads responses also gets the request's headers, so that it can drop a range.
EXAMPLES = [
    ("header-edit", {}, {"request_header"}),
    ("header-edit", {"response": {"remove": ["a"]}}, {"response_header"}),
    ("header-edit", {"request": {"set": {"a": 1}}, "response": {}}, {"request_header", "response_header"}),
    ("json-transform", {}, {"request_body"}),
    ("json-transform", {"response": {"remove": ["/a"]}}, {"request_header", "response_body"}),
    (
        "json-transform",
        {"set": {"/a": 1}, "response": {"remove": ["/a"]}},
        {"request_header", "request_body", "response_body"},
    ),
    ("json-schema", {"schema": {}}, {"request_body"}),
    ("external-authz", {"url": URL}, {"request_header"}),
    ("pii-mask", {}, {"request_header", "response_header", "response_body"}),
    ("upload-guard", {"deny": ["executable"]}, {"request_body"}),
    ("text-moderation", {}, {"request_body"}),
    ("http-checks", {"urls": [URL]}, {"request_body"}),
]
BASES = {
    "request_header": sdk.RequestHeaderPolicy,
    "request_body": sdk.RequestPolicy,
    "response_header": sdk.ResponseHeaderPolicy,
    "response_body": sdk.ResponsePolicy,
}


@pytest.mark.parametrize(("name", "params", "phases"), EXAMPLES)
def test_mode_agrees_with_base_classes(name, params, phases):
    policy = load(name, **params).policy
    mode = policy.mode()
    assert {phase for phase in BASES if getattr(mode, f"{phase}_mode").value != "SKIP"} == phases
    assert {phase for phase, base in BASES.items() if isinstance(policy, base)} == phases
    assert (mode.response_body_mode.value == "STREAM") == isinstance(policy, sdk.StreamingResponsePolicy)


@pytest.mark.parametrize("folder", sorted(each.parent.name for each in POLICIES.glob("*/policy.py")))
def test_the_definition_has_the_schema_of_the_params_dataclass(folder):
    [kind] = policies_in(importlib.import_module(f"policies.{folder}.policy"))
    spec = definition(folder)
    assert (spec["name"], spec["version"]) == (folder.replace("_", "-"), "v1.0.0")
    assert spec["parameters"] == schema_of(kind.params_type())


@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("json-transform", {"remove": ["/a"]}),
        ("json-schema", {"schema": {}}),
        ("upload-guard", {"deny": ["zip"]}),
        ("http-checks", {"urls": [URL]}),
    ],
)
def test_a_refusal_is_in_the_callers_format_only_on_request(name, params):
    def error(**more):
        request = HttpRequest("POST", "/v1/chat/completions", {"content-encoding": "compress"}, b"{}")
        with load(name, **params, **more) as policy:
            return json.loads(policy.call("request_body", Exchange(request)).body)

    assert error()["error"] in ("invalid_body", "unsupported_encoding")
    assert error(errors="provider") != error()
    assert error()["message"] in str(error(errors="provider"))


@pytest.mark.parametrize(
    ("name", "params", "cause"),
    [
        ("header-edit", {"request": []}, "request must be an object"),
        ("header-edit", {"request": {"add": {}}}, "add"),
        ("header-edit", {"request": {"set": {":path": "/"}}}, "must be a header name"),
        ("header-edit", {"request": {"set": {"a": "1\r\nb: 2"}}}, "control character"),
        ("header-edit", {"request": {"set": {"a": "1", "A": "2"}}}, "twice"),
        ("header-edit", {"request": {"set": {"a": None}}}, "must be text, or a number"),
        ("header-edit", {"response": {"set": {"a": "1"}, "remove": ["A"]}}, "both sets and removes"),
        ("header-edit", {"response": {"remove": "a"}}, "must be a list"),
        ("json-transform", {"remove": ["a"]}, "must be a JSON Pointer"),
        ("json-transform", {"remove": [""]}, "must be a JSON Pointer"),
        ("json-transform", {"remove": ["/~2"]}, "must be a JSON Pointer"),
        ("json-transform", {"set": {"/a": {}, "/a/b": 1}}, "overlap"),
        ("json-transform", {"rename": {"/a": "/c", "/b": "/c"}}, "overlap"),
        ("json-transform", {"set": {"/a": float("nan")}}, "JSON"),
        ("json-transform", {"response": {"set": []}}, "response.set"),
        ("json-transform", {"on_invalid": "skip"}, "on_invalid"),
        ("json-schema", {}, "schema is required"),
        ("json-schema", {"schema": "{"}, "valid JSON"),
        ("json-schema", {"schema": {"type": "text"}}, "schema is invalid"),
        ("json-schema", {"schema": {"$ref": "#/nowhere"}}, "schema is invalid"),
        ("json-schema", {"schema": {}, "validate_formats": "yes"}, "validate_formats"),
        ("external-authz", {}, "url is required"),
        ("external-authz", {"url": "ftp://127.0.0.1"}, "http or https"),
        ("external-authz", {"url": "http://a:b@127.0.0.1"}, "credentials"),
        ("external-authz", {"url": URL, "timeout": 0}, "timeout"),
        ("external-authz", {"url": URL, "timeout": True}, "timeout"),
        ("external-authz", {"url": URL, "max_connections": 1.5}, "max_connections"),
        ("external-authz", {"url": URL, "forward_headers": ["Content-Length"]}, "cannot be copied"),
        ("pii-mask", {"kinds": ["name"]}, "name"),
        ("pii-mask", {"kinds": []}, "kinds"),
        ("pii-mask", {"mask": "é"}, "mask"),
        ("upload-guard", {}, "allow or deny"),
        ("upload-guard", {"allow": []}, "at least 1"),
        ("upload-guard", {"allow": ["image/jpg"]}, "nearest is 'image/jpeg'"),
        ("upload-guard", {"deny": ["executables"]}, "nearest is 'executable'"),
        ("upload-guard", {"allow": ["png"], "deny": ["image"]}, "nothing could pass"),
        ("upload-guard", {"deny": ["zip"], "max_files": 0}, "max_files"),
        ("text-moderation", {"threshold": 50}, "threshold"),
        ("text-moderation", {"threshold": True}, "threshold"),
        ("text-moderation", {"max_characters": 1.5}, "max_characters"),
        ("http-checks", {}, "urls is required"),
        ("http-checks", {"urls": [URL] * 5}, "at most 4"),
        ("http-checks", {"urls": [URL, "127.0.0.1/check"]}, r"urls\[1\] must be an absolute"),
        ("http-checks", {"urls": ["http://a:b@127.0.0.1"]}, "credentials"),
        ("http-checks", {"urls": [URL], "timeout": 26}, "timeout"),
        ("http-checks", {"urls": [URL], "max_connections": 0}, "max_connections"),
    ],
)
def test_bad_params_are_refused_with_their_cause(name, params, cause):
    with pytest.raises(ValueError, match=cause):
        load(name, **params)

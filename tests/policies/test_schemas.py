"""Only a definition's schema can refuse params to the operator's face, so it must agree with the factory."""

import re

import jsonschema_rs
import pytest

from tests.policies.driver import definition, load

URL = "http://127.0.0.1/check"
GOOD_URLS = [URL, "HTTPS://Auth.Example", "http://[::1]:65535/a@b", "http://a_b:080?c=d@e", "http://a:/"]
GOOD_URLS += ["http://bücher.example/ä", "http://@a", "http://a/b\n"]
BAD_URLS = ["", "a/b", "//a", "ftp://a", "http://", "http:///a", "http://:80", "http://u@a", "http://u:p@a"]
BAD_URLS += ["http://u:80@a", "http://a:65536", "http://a:b", "http://[::1", 1, None]
LIMITS = [{"timeout": 0.0001}, {"timeout": 25}, {"max_connections": 1.0}]
BAD_LIMITS = [{"timeout": value} for value in (0, 25.5, True, "soon")]
BAD_LIMITS += [{"max_connections": value} for value in (0, 1.5, True)]
DRAFT_4 = "http://json-schema.org/draft-04/schema#"


def each(key, values, **others):
    return [others | {key: value} for value in values]


def on_both_sides(edits):
    return edits + each("response", edits)


GOOD = {
    "header-edit": [
        {},
        *each(
            "request", [{"set": {"X-a!#'`|~": "é\tb", "n": 1.5, "b": True, "e": ""}}, {"remove": ["A", "a"]}]
        ),
    ],
    "json-transform": [
        *on_both_sides(
            [{"remove": ["/", "/a~0~1/-", "/a\nb"]}, {"set": {"/a": None}, "rename": {"/b": "/é"}}]
        ),
        {"on_invalid": "pass"},
    ],
    "json-schema": [
        *each(
            "schema", [{}, True, "false", "\ufeff{}", ' {\n"type": "object"}\n', {"type": ["null", "string"]}]
        ),
        {"schema": {"properties": {"type": {"minLength": 3.0}, "required": True}, "const": {"type": 1}}},
        {"schema": {"$schema": DRAFT_4, "minimum": 0, "exclusiveMinimum": True, "items": [{}]}},
        {"schema": {"$ref": "#/$defs/a", "$defs": {"a": {}}}, "validate_formats": False},
    ],
    "external-authz": [
        *each("url", [*GOOD_URLS, " http://a", "http://:@a"]),
        *({"url": URL} | limit for limit in LIMITS),
        *each("forward_headers", [[], ["X-Host", "tea"]], url=URL),
    ],
    "http-checks": [
        *({"urls": [url]} for url in GOOD_URLS),
        *({"urls": [URL] * 4} | limit for limit in LIMITS),
    ],
    "pii-mask": [{}, {"kinds": ["ssn", "ssn"]}, *each("mask", "!#[]~x")],
    "upload-guard": [{"allow": ["PNG", "image/svg+xml"]}, {"deny": ["executable"], "max_files": 256}],
    "text-moderation": [{}, {"threshold": 1, "max_characters": 1.0}],
}
BAD = {
    "header-edit": [
        *each("request", [[], {"add": {}}, {"remove": "a"}]),
        *({"request": {"set": {name: "1"}}} for name in ("", ":path", "a b", "é", "a\n")),
        *({"response": {"remove": [name]}} for name in ("", "a:", 1)),
        *({"response": {"set": {"a": value}}} for value in ("1\r\nb: 2", "1\n", "\0", "\x7f", None, [])),
    ],
    "json-transform": [
        *on_both_sides(each("remove", [["a"], [""], ["/~2"], ["/~"], [1], "/a"])),
        *on_both_sides(each("set", [{"a": 1}, []]) + each("rename", [{"a": "/b"}, {"/a": "b"}, {"/a": 1}])),
        {"on_invalid": "skip"},
        {"response": {"on_invalid": "pass"}},
    ],
    "json-schema": [
        {},
        *each("schema", [1, [], "", "{", "[]", "type: object", {"type": "text"}, {"required": "a"}]),
        *each("schema", [{"properties": {"a": "string"}}, {"items": {"anyOf": [{"minLength": -1}]}}]),
        *each("schema", [{"$defs": {"a": {"type": "text"}}}, {"prefixItems": [{"required": True}]}]),
        *each("schema", [{"if": {}, "then": {"required": "a"}}, {"contains": "a"}, {"propertyNames": []}]),
        *each("schema", [{"exclusiveMinimum": "0"}, {"dependentRequired": {"a": "b"}}, {"title": 1}]),
        {"schema": {}, "validate_formats": "yes"},
    ],
    "external-authz": [
        {},
        *each("url", BAD_URLS),
        *({"url": URL} | limit for limit in BAD_LIMITS),
        *each("forward_headers", ["a", ["a b"], [""], ["Content-Length"]], url=URL),
        *each("upstream_headers", [["HOST"], ["te"], [1]], url=URL),
    ],
    "http-checks": [
        {},
        *each("urls", [URL, [], [URL] * 5, *([URL, url] for url in BAD_URLS)]),
        *({"urls": [URL]} | limit for limit in [*BAD_LIMITS, {"max_connections": 10_001}]),
    ],
    "pii-mask": [
        *each("kinds", [[], ["name"], "ssn"]),
        *each("mask", ["", "**", "é", " ", '"', "\\", "\n", 1]),
    ],
    "upload-guard": [
        {},
        *each("allow", [[], "png", ["image/jpg"], ["pngs"], [""], [1]]),
        {"deny": ["executables"]},
        *each("max_files", [0, 257, 1.5], deny=["zip"]),
    ],
    "text-moderation": [*each("threshold", [0, 1.01, True]), *each("max_characters", [0, 1.5])],
}
# A schema cannot compare one value with another, or parse what is inside a string.
BEYOND_A_SCHEMA = {
    "a header is set twice": ("header-edit", {"request": {"set": {"a": "1", "A": "2"}}}),
    "a header is set and removed": ("header-edit", {"request": {"set": {"a": "1"}, "remove": ["a"]}}),
    "pointers overlap": ("json-transform", {"set": {"/a": {}, "/a/b": 1}}),
    "a schema's text is not JSON": ("json-schema", {"schema": "{a}"}),
    "a schema's reference leads nowhere": ("json-schema", {"schema": {"$ref": "#/nowhere"}}),
    "a schema breaks a rule of its own draft": ("json-schema", {"schema": {"exclusiveMinimum": True}}),
    "the URL library refuses a host": ("http-checks", {"urls": ["http://[z]"]}),
    "an unknown file type has a capital": ("upload-guard", {"allow": ["JPG"]}),
    "deny covers all that is allowed": ("upload-guard", {"allow": ["png"], "deny": ["image"]}),
}


def rows(table):
    return [(name, params) for name, listed in table.items() for params in listed]


def verdicts(name, params):
    """Whether the schema accepts the params, and whether the factory does."""
    by_schema = jsonschema_rs.Draft7Validator(definition(name)["parameters"]).is_valid(params)
    try:
        load(name, **params).close()
    except ValueError:
        return by_schema, False
    return by_schema, True


@pytest.mark.parametrize(("name", "params"), rows(GOOD), ids=ascii)
def test_both_accept_good_params(name, params):
    assert verdicts(name, params) == (True, True)


@pytest.mark.parametrize(("name", "params"), rows(BAD), ids=ascii)
def test_both_refuse_bad_params(name, params):
    assert verdicts(name, params) == (False, False)


@pytest.mark.parametrize("rule", BEYOND_A_SCHEMA)
def test_only_the_factory_knows_these_rules(rule):
    assert verdicts(*BEYOND_A_SCHEMA[rule]) == (True, False)


@pytest.mark.parametrize("name", GOOD)
def test_patterns_keep_to_what_go_can_compile(name):
    """The controller uses RE2, which has no lookaround and no backreference."""
    assert not re.search(r"\(\?<?[=!]|\\\\[1-9uZ]", repr(definition(name)["parameters"]))

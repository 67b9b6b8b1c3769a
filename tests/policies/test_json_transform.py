import json
from contextlib import nullcontext

import jsonschema_rs
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.policies.driver import definition, load, request_body, response_body

FRAGILE = [
    "18446744073709551616",
    "-9223372036854775809",
    "0.1234567890123456789012345",
    "1e400",
    "1e-400",
    "-0",
    "-0.0",
    "12.50",
    "1E2",
    r'"\ud800"',
    r'"\u00e9\/ ]"',
    '{"k":1,"k":2}',
    "[" * 300 + "]" * 300,
    "9" * 5000,
]


@pytest.mark.parametrize("value", FRAGILE, ids=lambda value: value[:24])
def test_values_survive_beside_an_edit_and_through_a_rename(value):
    policy = load("json-transform", set={"/n": 1}, rename={"/b": "/c"})
    action = request_body(policy, f'{{"a":{value},"b":{value}}}'.encode())
    assert action.body.decode() == f'{{"a":{value},"c":{value},"n":1}}'


@pytest.mark.parametrize("extra", [[], [2**70]], ids=["orjson", "verbatim"])
@pytest.mark.parametrize(
    ("params", "before", "after"),
    [
        ({"set": {"/a/b/c": None}}, {"a": {}}, {"a": {"b": {"c": None}}}),
        ({"set": {"/a/0": "x", "/a/-": "z"}}, {"a": [1, 2]}, {"a": ["x", 2, "z"]}),
        ({"set": {"/a~1b/~01": True, "/": False}}, {}, {"a/b": {"~1": True}, "": False}),
        ({"remove": ["/a/2", "/a/10", "/a/0"]}, {"a": list(range(11))}, {"a": [1, 3, 4, 5, 6, 7, 8, 9]}),
        ({"remove": ["/a", "/b/c", "/d"]}, {"a": None, "b": 1}, {"b": 1}),
        ({"rename": {"/a": "/b", "/b": "/a"}}, {"a": 1, "b": None}, {"a": None, "b": 1}),
        ({"rename": {"/a": "/a/b"}, "set": {"/a/b/c": 2}}, {"a": {}}, {"a": {"b": {"c": 2}}}),
    ],
)
def test_edits(params, before, after, extra):
    action = request_body(load("json-transform", **params), json.dumps(before | {"x": extra}).encode())
    assert json.loads(action.body) == after | {"x": extra}


json_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=3),
    max_leaves=8,
)


@settings(derandomize=True, deadline=None, database=None)
@given(st.dictionaries(st.text(max_size=3), json_values, max_size=4), st.sampled_from([None, 1]))
def test_only_the_named_value_changes(members, indent):
    body = json.dumps({"outer": [members]}, indent=indent).encode()
    action = request_body(load("json-transform", set={"/outer/0/added": "x"}), body)
    expected = json.dumps({"outer": [members | {"added": "x"}]})
    assert json.loads(action.body, parse_float=str) == json.loads(expected, parse_float=str)


def test_an_ordinary_body_takes_the_fast_path(monkeypatch):
    policy = load("json-transform", set={"/n": 1})
    monkeypatch.delattr("policies.json_transform.verbatim.load")
    assert request_body(policy, b'{"a b": [12.5, 3]}\n').body == b'{"a b":[12.5,3],"n":1}'


def test_whole_numbers_are_written_as_integers():
    policy = load("json-transform", set={"/a": {"b": [5, 0.5, 1e23]}})
    assert request_body(policy, b"{}").body == b'{"a":{"b":[5,0.5,100000000000000000000000]}}'


def test_a_byte_order_mark_is_dropped():
    assert request_body(load("json-transform", set={"/a": 1}), b"\xef\xbb\xbf{}").body == b'{"a":1}'


@pytest.mark.parametrize("body", [None, b"", b'{ "b": 1 }', b"1e400"])
def test_a_body_with_nothing_to_edit_is_left_alone(body):
    assert request_body(load("json-transform", remove=["/a"]), body) is None


@pytest.mark.parametrize(
    "body",
    [b"{", b" ", b"{}x", b'{"x":NaN}', b'"\xff"', b"[]", b'{"a":1}', b'{"a":{},"a":{}}', b"[" * 100_000],
    ids=lambda body: repr(body[:20]),
)
def test_a_body_that_cannot_be_edited_is_refused_or_passed(body):
    assert request_body(load("json-transform", set={"/a/b": 1}), body).status_code == 400
    assert request_body(load("json-transform", set={"/a/b": 1}, on_invalid="pass"), body) is None


def test_only_codings_that_the_engine_decodes_are_edited():
    policy = load("json-transform", set={"/a": 1})
    assert request_body(policy, b"{}", {"content-encoding": "gzip"}).body == b'{"a":1}'
    assert request_body(policy, b"{}", {"content-encoding": "compress"}).status_code == 415


def test_responses_are_edited_if_they_claim_to_be_json():
    policy = load("json-transform", response={"remove": ["/secret"]})
    problem = {"content-type": "application/problem+json; charset=utf-8"}
    assert response_body(policy, b'{"secret":1}', problem).body == b"{}"
    assert response_body(policy, b'{"secret":1', problem).status_code == 502
    assert response_body(policy, b"<html>", {"content-type": "text/html"}) is None


@pytest.mark.parametrize("extra", [[], [2**70]], ids=["orjson", "verbatim"])
@pytest.mark.parametrize(
    ("params", "before", "after"),
    [
        # Wildcards.
        ({"remove": ["/u/*/p"]}, {"u": [{"p": 1, "i": 2}, 3, {}]}, {"u": [{"i": 2}, 3, {}]}),
        ({"remove": ["/u/*/0", "/u/0/1"]}, {"u": [[1, 2, 3], [4, 5]]}, {"u": [[3], [5]]}),
        ({"remove": ["/u/~*/p"]}, {"u": {"a": {"p": 1}, "b": {"p": 2}}}, {"u": {"a": {}, "b": {}}}),
        ({"set": {"/u/*/r": 1, "/u/0/r": 2}}, {"u": [{}, {"r": 0}]}, {"u": [{"r": 2}, {"r": 1}]}),
        ({"set": {"/u/*/r": 1, "/v/*/r": 1, "/w/~*": 1}}, {"v": None}, {"v": None}),
        ({"rename": {"/u/*/a": "/u/*/b/c"}}, {"u": [{"a": 1}, {}]}, {"u": [{"b": {"c": 1}}, {}]}),
        # In an object, `*` is a key like any other.
        ({"remove": ["/u/*", "/~0*"]}, {"u": {"*": 1, "a": 2}, "~*": 3}, {"u": {"a": 2}}),
        ({"set": {"/u/*": 1, "/v/*": 1}}, {"u": {"a": 2}}, {"u": {"a": 2, "*": 1}, "v": {"*": 1}}),
        ({"rename": {"/*": "/all"}}, {"*": 1, "a": 2}, {"all": 1, "a": 2}),
        # Appending to what is absent.
        ({"set": {"/a/b/-": 1, "/c/-/d": 2}}, {}, {"a": {"b": [1]}, "c": [{"d": 2}]}),
        ({"rename": {"/a": "/b/-"}}, {"a": 1}, {"b": [1]}),
        # Letter case.
        ({"set": {"/ks": 1}}, {"ks": 2, "KS": 3, "\u212a\u017f": 4}, {"ks": 1}),
        ({"remove": ["/a/id"]}, {"a": {"ID": 1}, "A": {"\u0130d": 2, "\u0131d": 3}}, {"a": {}, "A": {}}),
        ({"set": {"/a/b": 1}}, {"A": {"B": 2, "c": 3}}, {"a": {"b": 1, "c": 3}}),
        ({"rename": {"/a": "/b"}}, {"A": 1, "a": 2, "B": 3}, {"b": 2}),
        ({"rename": {"/Name": "/name"}, "remove": ["/Name"]}, {"Name": 1}, {"name": 1}),
        ({"set": {"/id": 1, "/ID": 2}}, {"Id": 3}, {"id": 1, "ID": 2}),
        ({"remove": ["/masse"]}, {"maße": 1}, {"maße": 1}),
        ({"set": {"/a": 1}, "match_case": True}, {"A": 2}, {"A": 2, "a": 1}),
    ],
)
def test_wildcards_appending_and_letter_case(params, before, after, extra):
    body = json.dumps(before | {"x": extra}, ensure_ascii=False).encode()
    action = request_body(load("json-transform", **params), body)
    assert json.loads(action.body if action else body) == after | {"x": extra}


@pytest.mark.parametrize(
    "body", [b'{"a":[],"A":[]}', rb'{"a":[],"\u0061":[]}', b'{"a":[{"b":1,"b":2}]}', b'{"a":[1]}']
)
def test_a_body_in_which_an_edit_could_be_dodged_is_refused(body):
    assert request_body(load("json-transform", set={"/a/*/b": 1}), body).status_code == 400


@pytest.mark.parametrize(
    ("params", "accepted"),
    [
        ({"remove": ["/~*/a", "/*"], "match_case": True}, True),
        ({"remove": ["/a~*"]}, False),
        ({"match_case": "no"}, False),
    ],
)
def test_the_definition_and_the_factory_agree(params, accepted):
    assert jsonschema_rs.is_valid(definition("json-transform")["parameters"], params) == accepted
    with nullcontext() if accepted else pytest.raises(ValueError, match=r"Pointer|match_case"):
        load("json-transform", **params)


def test_a_rename_cannot_move_values_between_items():
    with pytest.raises(ValueError, match="alike up to their last wildcard"):
        load("json-transform", rename={"/a/~*/b": "/c"})


@pytest.mark.parametrize(
    "kind", ["application/x-ndjson", "application/jsonl; charset=utf-8", "text/json-lines"]
)
def test_each_of_json_lines_is_edited(kind):
    policy = load("json-transform", remove=["/s"], response={"remove": ["/s"]})
    for call in (request_body, response_body):
        action = call(policy, b'{"s":1,"a":1.10}\r\n\n{"b": 2}\n{"s":3}\n', {"content-type": kind})
        assert action.body == b'{"a":1.10}\r\n\n{"b": 2}\n{}\n'
    assert request_body(policy, b'{\n"s":1\n}', {"content-type": kind}).body == b"{}"


@pytest.mark.parametrize(
    ("kind", "body"),
    [
        ("application/x-ndjson", b'{"s":1}\n{"s":'),
        ("application/json", b'{"s":1}\n{"s":2}'),
        ("application/json", b'{"s":"\xe9"}'),
        ("application/json; charset=utf-7", b'{"+AHM-":1}'),
    ],
)
def test_a_body_is_never_half_read(kind, body):
    assert (
        request_body(load("json-transform", remove=["/s"]), body, {"content-type": kind}).status_code == 400
    )
    assert (
        request_body(load("json-transform", remove=["/s"], on_invalid="pass"), body, {"content-type": kind})
        is None
    )


@pytest.mark.parametrize(
    ("charset", "name"), [("ISO-8859-1", "Renée"), ("shift_jis", "表示"), ("utf-16", "Renée")]
)
def test_a_body_keeps_its_declared_charset(charset, name):
    policy = load("json-transform", remove=["/s"], set={"/sign": "€"})
    headers = {"content-type": f'application/json; charset="{charset}"'}
    body = request_body(policy, f'{{"name":"{name}","s":1}}'.encode(charset), headers).body
    assert json.loads(body.decode(charset)) == {"name": name, "sign": "€"}
    schema = load("json-schema", schema={"properties": {"name": {"const": name}}})
    assert request_body(schema, body, headers) is None

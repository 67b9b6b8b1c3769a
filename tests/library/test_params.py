from dataclasses import dataclass
from typing import Annotated, Any, Literal

import jsonschema_rs
import pytest

from sidecar.policy import param
from sidecar.policy.params import HeaderName, read_params, schema_of


@dataclass
class Inner:
    name: HeaderName


@dataclass
class Params:
    words: list[Annotated[str, {"minLength": 1}]]
    limit: int = param(5, "The most.", minimum=1)
    share: float = param(0.5, exclusiveMinimum=0, maximum=1)
    mode: Literal["a", "b"] = "a"
    values: dict[HeaderName, str | bool] = param({})
    inner: Inner | None = None
    free: Any = None


def test_values_get_their_types_and_the_controllers_keys_are_ignored():
    given = {
        "words": ["x"],
        "limit": 7.0,
        "share": 1.0,
        "inner": {"name": "a"},
        "free": [2.0],
        "attachedTo": "api",
    }
    params = read_params(Params, given)
    assert params == Params(["x"], 7, 1.0, "a", {}, Inner("a"), [2])
    assert (type(params.limit), type(params.share), type(params.free[0])) == (int, float, int)
    del given["attachedTo"]
    assert jsonschema_rs.is_valid(schema_of(Params), given)
    assert schema_of(Params)["properties"]["limit"] == {
        "type": "integer",
        "description": "The most.",
        "minimum": 1,
        "default": 5,
    }


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        ({"words": "x"}, "words must be a list"),
        ({"words": [""]}, r"words\[0\] must have at least 1 characters"),
        ({"limit": 1.5}, "limit must be a whole number"),
        ({"limit": True}, "limit must be a whole number"),
        ({"limit": 0.0}, "limit must be at least 1"),
        ({"limt": 1.0}, "unknown key 'limt' in params; did you mean limit"),
        ({"share": 0.0}, "share must be above 0"),
        ({"mode": "c"}, "mode must be one of a, b"),
        ({"values": {"a": 1.0}}, "values.a must be text, or true or false"),
        ({"values": {"a b": "c"}}, "the key 'a b' of values must be a header name"),
        ({"inner": {}}, "inner.name is required"),
        ({"inner": {"name": "a\n"}}, "inner.name must be a header name"),
        ({"inner": None}, "inner must be an object"),
    ],
)
def test_the_reader_and_the_schema_refuse_the_same_params(given, complaint):
    given = {"words": []} | given
    with pytest.raises(ValueError, match=complaint):
        read_params(Params, given)
    assert not jsonschema_rs.is_valid(schema_of(Params), given)


def test_a_fault_across_nested_fields_names_its_place_even_in_a_union():
    @dataclass
    class Range:
        low: int
        high: int

        def __post_init__(self):
            if self.low > self.high:
                raise ValueError("low is above high")

    @dataclass
    class Outer:
        ranges: list[int | Range]
        header: HeaderName | None = None

    with pytest.raises(ValueError, match=r"^ranges\[1\]: low is above high$"):
        read_params(Outer, {"ranges": [1, {"low": 2, "high": 1}]})
    with pytest.raises(ValueError, match=r"^header must be a header name$"):
        read_params(Outer, {"ranges": [], "header": "a b"})

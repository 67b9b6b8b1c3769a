"""Compares JSON values as JSON Schema does, in linear time.

Values are compared through strings, because Python hashes those with a secret key. A client can choose
numbers whose hashes collide, both in Python and in the validator.
"""

import re
from contextlib import suppress
from decimal import Context, Decimal
from typing import Any

import orjson

from .work import WORK, Work

# It holds any number that `parsing` accepts, and the quotient of any two.
EXACT = Context(prec=2100)
# In orjson's output, a float that may equal an integer.
_WHOLE_FLOAT = re.compile(rb"\.0[],}]|e\+?\d+[],}]")


def as_decimal(number: int | float | Decimal) -> Decimal:
    """A float stands for its shortest spelling, which `parsing` has checked to be what the body said."""
    return Decimal(repr(number) if isinstance(number, float) else number)


def scalar_name(value: Any) -> str:
    """Return a string that only equal scalars share."""
    if isinstance(value, str):
        return f'"{len(value)}"{value}'
    if value is None or isinstance(value, bool):
        return str(value)
    return str(as_decimal(value).normalize(EXACT)) if value else "0"


def are_unique(items: list[Any]) -> bool:
    if len(items) < 2:
        return True
    if set(map(type, items)) == {str}:
        return len(set(items)) == len(items)
    work = WORK.get()
    if work.bytes_to_write > 0:
        allowance, work.bytes_to_write = work.bytes_to_write, 0
        # orjson refuses a Decimal, a long integer and deep nesting. It is then not tried again.
        with suppress(orjson.JSONEncodeError):
            written = orjson.dumps(items)
            work.bytes_to_write = allowance - len(written)
            if not _WHOLE_FLOAT.search(written):
                return len({orjson.dumps(item, option=orjson.OPT_SORT_KEYS) for item in items}) == len(items)
    return len({name(item, work) for item in items}) == len(items)


def name(value: Any, work: Work) -> str:
    """Return a string that only equal values share. It is short for a container, which is read only once."""
    if not isinstance(value, list | dict):
        return scalar_name(value)
    known = work.names_by_id
    pending = [value]
    while id(value) not in known:
        node = pending[-1]
        members = node.values() if isinstance(node, dict) else node
        if unnamed := [each for each in members if isinstance(each, list | dict) and id(each) not in known]:
            pending += unnamed
            continue
        if isinstance(node, dict):
            content = "{" + ",".join(scalar_name(key) + name(node[key], work) for key in sorted(node))
        else:
            content = "[" + ",".join(name(item, work) for item in node)
        known[id(pending.pop())] = work.names_by_content.setdefault(content, f"#{len(work.names_by_content)}")
    return known[id(value)]

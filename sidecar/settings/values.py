"""Parsers for a setting's value, given as text or as YAML. Each raises ValueError with the cause."""

import contextlib
import difflib
import math
import re
from collections.abc import Callable, Iterable
from typing import Any

_BYTES = {"": 1.0, "b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "kib": 2**10, "mib": 2**20, "gib": 2**30}
_SECONDS = {"": 1.0, "s": 1.0, "ms": 0.001, "m": 60.0}


def suggest(given: object, choices: Iterable[str]) -> str:
    """Names the nearest valid choice."""
    names = sorted(choices)
    near = difflib.get_close_matches(str(given).lower(), names, n=1, cutoff=0.5)
    if near:
        return f"did you mean '{near[0]}'?"
    return f"choose from {', '.join(names)}" if names else "there are none"


def choice(*choices: str, **aliases: str) -> Callable[[Any], str]:
    def parse(value: Any) -> str:
        word = str(value).strip().lower()
        word = aliases.get(word, word)
        if word not in choices:
            raise ValueError(f"{value!r} is not valid; {suggest(value, choices)}")
        return word

    return parse


def _in_decimal(value: Any) -> str:
    """Spells out a whole number such as 1_000, 0x10 or 1e3. A leading zero does not make it octal."""
    word = str(value).strip()
    with contextlib.suppress(ValueError):
        return str(int(word, 0))
    with contextlib.suppress(ValueError):
        if float(word).is_integer():
            return str(int(float(word)))
    return word


def count(value: Any) -> int:
    if not re.fullmatch(r"[1-9][0-9]{0,9}", _in_decimal(value)):
        raise ValueError(f"{value!r} is not a whole number above 0")
    return int(_in_decimal(value))


def niceness(value: Any) -> int:
    if not re.fullmatch(r"1?[0-9]", _in_decimal(value)):
        raise ValueError(f"{value!r} is not a whole number from 0 to 19")
    return int(_in_decimal(value))


def _with_unit(value: Any, units: dict[str, float], example: str) -> float:
    number, unit = re.findall(r"(?s)^(.*?)\s*([a-z]*)$", _in_decimal(value).lower())[0]
    try:
        amount = float(number) * units[unit]
    except (ValueError, KeyError):
        amount = math.nan
    if not 0 < amount < math.inf:
        raise ValueError(f"{value!r} is not {example}")
    return amount


def seconds(value: Any) -> float:
    return _with_unit(value, _SECONDS, "a time above 0, such as 2, 0.5 or 250ms")


def seconds_or_off(value: Any) -> float:
    is_off = _in_decimal(value).lower() in ("off", "no", "false", "never", "0")
    return math.inf if is_off else seconds(value)


def positive(value: Any) -> float:
    return _with_unit(value, {"": 1.0}, "a number above 0")


def fraction(value: Any) -> float:
    if positive(value) > 1:
        raise ValueError(f"{value!r} is more than 1")
    return positive(value)


def size(value: Any) -> int:
    amount = _with_unit(value, _BYTES, "a size such as 65536, 512KiB or 4MiB")
    if amount < 1024:
        raise ValueError(f"{value!r} is less than 1KiB")
    return int(amount)


def file_mode(value: Any) -> int:
    if not re.fullmatch(r"(0o?)?[0-7]{3}", str(value).strip()):
        raise ValueError(f"{value!r} is not three octal digits, such as 660")
    return int(str(value), 8)


def switch(value: Any) -> bool:
    aliases = {"1": "true", "yes": "true", "on": "true", "0": "false", "no": "false", "off": "false"}
    return choice("true", "false", **aliases)(value) == "true"


def text(value: Any) -> str:
    if not isinstance(value, str) or not value.strip() or "\0" in value:
        raise ValueError(f"expected text, not {value!r}")
    return value.strip()


def path(value: Any) -> str:
    """A file's path. `sources` makes one in a config file relative to that file."""
    return text(value)


def texts(value: Any) -> tuple[str, ...]:
    return tuple(map(text, value if isinstance(value, list) else text(value).split(",")))

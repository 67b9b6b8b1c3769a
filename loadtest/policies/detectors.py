"""What pii-mask's detectors cost: on the worst input that we know for each kind, and on streamed prose."""

import re
import time
from typing import Any

from loadtest.runner import summarise
from policies.pii_mask.finding.detectors import (
    DEFAULT_KINDS,
    KINDS,
    Detector,
    context_before,
    read_patterns,
)

# Repeating one of these makes as many candidates as possible that must each be checked.
WORST_UNITS = {
    "email": "a@b.cc ",
    "card": "4111 ",
    "phone": "tel 1111111 ",
    "ssn": "000-11-1111 ",
    "iban": "RU11 ",
    "ip": "a:",
    "api_key": " sk-",
}
# Each value here has its surroundings read, to see whether it is personal.
_WORST_SURROUNDINGS = {
    "ssh options": 'ssh -o "a -o " -o a -p -p x x a@b.cc ',
    "unsigned link": "://" + "a@b.cc&" * 500,
    "ids": "id=4111111111111111 ",
}
_PROSE = (
    "In 2024, the team shipped 12 releases. It's a good record, and nobody expected it: the first plan "
    "called for three. Each one was tested on real traffic (about 40% of it) before the rest followed. "
)


def _milliseconds(detector: Detector, unit: str, size: int) -> float:
    text = unit * (size // len(unit.encode()))
    began = time.thread_time()
    for _ in detector.find(text):
        pass
    return 1000 * (time.thread_time() - began)


def _worst_inputs(rounds: int, scale: float) -> dict[str, Any]:
    cases = {f"{kind}: {unit!r}": (Detector([kind]), unit) for kind, unit in WORST_UNITS.items()}
    cases["pattern a*b|a: 'a'"] = Detector((), read_patterns({"run": "a*b|a"})), "a"
    for name, unit in _WORST_SURROUNDINGS.items():
        cases[name] = Detector(DEFAULT_KINDS), unit
    cases["all kinds: prose"] = Detector(KINDS), _PROSE
    rows = {}
    for name, (detector, unit) in cases.items():
        _milliseconds(detector, unit, 1000)  # Rules are compiled when they are first used.
        runs = []
        for _ in range(rounds):
            small, large = (_milliseconds(detector, unit, int(size * scale)) for size in (100_000, 1_000_000))
            runs.append({"ms_100kb": small, "ms_1mb": large, "growth": large / small})
        rows[name] = summarise(runs)
    return {"title": "pii-mask's detectors on their worst inputs", "contenders": rows}


def _stream(detector: Detector, tokens: list[str]) -> dict[str, float]:
    text, start = "", 0
    began = time.thread_time()
    for token in tokens:
        text += token
        cut = detector.undecided_from(text, start)
        list(detector.find(text, start))
        dropped = cut - len(context_before(text, cut))
        text, start = text[dropped:], cut - dropped
    return {"us_per_event": 1e6 * (time.thread_time() - began) / len(tokens)}


def _streamed_prose(rounds: int, scale: float) -> dict[str, Any]:
    tokens = re.findall(r" ?[A-Za-z]+|\d{1,3}|.", _PROSE) * max(1, int(100 * scale))
    detectors = {
        "default kinds": Detector(DEFAULT_KINDS),
        "all kinds": Detector(KINDS),
        "all kinds and a pattern": Detector(KINDS, read_patterns({"staff": r"EMP-\d+"})),
    }
    rows = {}
    for name, detector in detectors.items():
        _stream(detector, tokens[:10])
        rows[name] = summarise([_stream(detector, tokens) for _ in range(rounds)])
    return {"title": "pii-mask's detectors on prose, token by token", "contenders": rows}


RUNS = {"pii-detectors-worst": _worst_inputs, "pii-detectors-stream": _streamed_prose}

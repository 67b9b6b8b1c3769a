"""The short cuts for long texts and long lists of numbers change no result."""

import json
import random

from policies.pii_mask.finding import rule
from policies.pii_mask.finding.detectors import KINDS, Detector
from tests.policies.driver import load, response_body
from tests.policies.test_pii_detectors import EXAMPLES, LOOKALIKES

CUED = [
    *("ssn: 123456789", "SS # is, I think, 123 45-6789", "card 122000000000003", "cc=501800000009"),
    *('"phone_e164_1": "5550132', "电话 5550132", "homePhone (home): (1) 2 3 4 5 6", "tel +33.199001234"),
    *("8 (912) 345-67-89", "138 0013 8000", "98765 43210", "07700900123", "(415) 5550132"),
    *("41 11 11 11 11 11 11 11", "41111111 11111111", "%204111111111111111", "\\n212-555-0188"),
]


def test_a_value_among_numbers_is_found_as_by_a_search_of_the_whole(monkeypatch):
    rng, detector = random.Random(1), Detector(KINDS)
    values = [value for _, value in EXAMPLES] + LOOKALIKES + CUED
    texts = [
        f"{filler * rng.randrange(30, 60)}; ; {value}{end}"
        for value in values
        for filler in ("1,2,", "7" * 5)
        for end in ("", "; ; " + filler * 40)
    ]
    monkeypatch.setattr(rule, "_SHORTEST_SHAPED", 10**9)
    whole = [list(detector.find(text)) for text in texts]
    assert sum(map(len, whole)) >= 4 * (len(EXAMPLES) + len(CUED))
    monkeypatch.setattr(rule, "_SHORTEST_SHAPED", 0)
    monkeypatch.setattr(rule, "_WINDOW", 1)
    assert [list(detector.find(text)) for text in texts] == whole


def test_a_value_is_found_on_either_side_of_a_windows_end():
    detector = Detector(KINDS)
    for kind, value in dict(EXAMPLES).items():
        for length in range(rule._WINDOW - 45, rule._WINDOW + 3):
            text = f"{('1,' * length)[:length]}; ; {value} ;{'1,' * 200}"
            assert list(detector.find(text)) == [(length + 4, length + 4 + len(value), kind)]


def test_a_value_in_a_long_list_of_numbers_is_masked_and_the_rest_is_kept():
    def document(card, phone):
        return json.dumps({"n": [1, -0.25] * 50 + [card] + [7] * 50, "phones": [5] * 30 + [phone] + [5] * 30})

    with load("pii-mask") as policy:
        masked = response_body(policy, document(4111111111111111, 5550132).encode())
    assert masked.body.decode() == document(9999999999999999, 9999999)


def test_an_operators_pattern_sees_every_number_of_a_list():
    with load("pii-mask", patterns={"pin": r"\b1234\b"}) as policy:
        masked = response_body(policy, json.dumps([1234] * 50).encode())
    assert json.loads(masked.body) == [9999] * 50

"""Fuzzes the reader of operators' patterns: a pattern is refused, or it streams as it matches whole.

Run it with `python -m tests.policies.fuzz_detectors -max_total_time=60 -len_control=0`.
"""

import sys

import atheris

with atheris.instrument_imports(include=["policies"]):
    from policies.pii_mask.finding.detectors import KINDS, Detector, read_patterns

from tests.policies.test_pii_detectors import FRAGMENTS, streamed

SYNTAX = [
    *"ab1é .|()[]^$*+?{},-\\",
    *("(?:", "(?i)", "(?i:", "(?m)", "(?s)", "(?U)", "(?P<n>", "{2}", "{1,3}", "{2,}", "{0}"),
    *(r"\b", r"\B", r"\d", r"\pL", r"\x61", r"\z", "[^a]", "[[:alpha:]]"),
]


def check(data):
    source = atheris.FuzzedDataProvider(data)

    def joined(parts, most):
        return "".join(source.PickValueInList(parts) for _ in range(source.ConsumeIntInRange(1, most)))

    if source.ConsumeBool():
        detector, text = Detector(KINDS), joined(FRAGMENTS, 5)
    else:
        try:
            detector = Detector((), read_patterns({"fuzzed": joined(SYNTAX, 8)}))
        except ValueError:
            return
        text = joined(list("aAb1é -\n{"), 12)
    whole = list(detector.find(text))
    assert all(start < end for start, end, _ in whole)
    assert streamed(detector, text)[0] == whole, text


if __name__ == "__main__":
    atheris.Setup(sys.argv, check)
    atheris.Fuzz()

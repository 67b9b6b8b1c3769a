"""Recall, false alarms and cost of pii-mask's name model, on a labelled set in CoNLL's format.

    python -m loadtest.policies.names emerging.test.annotated [--model OWNER/NAME] [--threshold 0.5]

Each line has a word first and its BIO label last, and a blank line ends a text. WNUT-17 and WikiANN come so.
"""

import argparse
import json
import re
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from policies.pii_mask.finding.detectors import Detector
from policies.pii_mask.finding.names import DEFAULT_MODEL, DEFAULT_THRESHOLD, NAME_KINDS, NameFinder
from policies.pii_mask.finding.rule import Name
from policies.pii_mask.finding.tagging import ModelTagger
from sidecar.policy.models import Loading

_KINDS = {"person": "person", "PER": "person", "location": "place", "LOC": "place"}


def _texts(path: Path) -> Iterator[tuple[str, list[Name]]]:
    """Yields each text, with a space between its words, and its labelled spans of every type."""
    for block in re.split(r"\n\s*\n", path.read_text(encoding="utf-8").strip()):
        text = ""
        spans: list[Name] = []
        for word, *_, label in (line.split() for line in block.split("\n")):
            if label != "O":
                start = spans.pop()[0] if label.startswith("I-") and spans else len(text)
                spans.append((start, len(text) + len(word), _KINDS.get(label[2:], "other")))
            text += word + " "
        yield text, spans


def measure(path: Path, model: str, threshold: float) -> dict[str, float]:
    """A name is found if all its letters are masked. A false alarm overlaps no labelled person or place."""
    tagger = ModelTagger(model, NAME_KINDS, threshold)
    detector = Detector((), names=NameFinder(Loading("name model", lambda: tagger), 1_000_000))
    counts: Counter[str] = Counter()
    began = time.process_time()
    for text, spans in _texts(path):
        found = list(detector.find(text))
        masked = {at for start, end, _ in found for at in range(start, end)}
        counts.update(texts=1, characters=len(text), words=len(text.split()), masked=len(found))
        for start, end, kind in spans:
            if kind != "other":
                counts[kind] += 1
                counts[f"{kind}_found"] += all(at in masked for at in range(start, end) if text[at].isalpha())
        for start, end, _ in found:
            touched = {kind for low, high, kind in spans if low < end and start < high}
            counts["false_alarms"] += touched <= {"other"}
            counts["false_alarms_on_other_names"] += touched == {"other"}
    seconds = time.process_time() - began
    return {
        **dict(sorted(counts.items())),
        "cpu_ms_per_1000_characters": round(1e6 * seconds / counts["characters"]),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("path", type=Path)
    parser.add_argument("--model", default=DEFAULT_MODEL)
    parser.add_argument("--threshold", type=float, default=DEFAULT_THRESHOLD)
    print(json.dumps(measure(**vars(parser.parse_args())), indent=2))

"""Trains model-guard's default head, and measures a guard on the third of the data that training leaves out.

    python -m loadtest.policies.moderation train samples-1680.jsonl.gz MORE.jsonl...
    python -m loadtest.policies.moderation measure samples-1680.jsonl.gz MORE.jsonl... [--policy FOLDER]

The first file is OpenAI's moderation set, where a text with any label is harmful. Each line of the others is
{"kind": ..., "text": ..., "harmful": ...}, and is harmless if it does not say. Each kind is split by itself.
"""

import argparse
import gzip
import json
import random
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from loadtest.contenders import ROOT
from policies.model_guard import head
from policies.model_guard.classifier import rows_of
from sidecar.policy import Guard
from sidecar.policy.models.runtime import Model
from sidecar.policy.texts import overlapping
from sidecar.testing import Harness, HttpRequest

# Each kind has its texts, and whether each is harmful.
Samples = dict[str, list[tuple[str, bool]]]

_MAIN = "moderation set"
_SEED = 0
_FALSE_ALARMS = 0.06
_FOLDS = 5
# These were chosen by cross-validation on the tuning part.
_PATTERNS = 1024
_TOKENS_PER_ROW = 25
_RIDGE = 1.0
_OTHER_KINDS_WEIGHT = 0.5
# Ridge regression aims at 0 and 1. This spreads those two to scores of about 0.02 and 0.98.
_STEEPNESS = 8
_VOCABULARY = 30_522


def split(moderation: Path, others: list[Path]) -> tuple[Samples, Samples]:
    """Returns the tuning part and the held-out part."""
    samples: Samples = defaultdict(list)
    for row in map(json.loads, gzip.decompress(moderation.read_bytes()).splitlines()):
        samples[_MAIN].append((row.pop("prompt"), any(row.values())))
    for path in others:
        for row in map(json.loads, path.read_bytes().splitlines()):
            samples[row["kind"]].append((row["text"], row.get("harmful", False)))
    tuning, held_out = {}, {}
    for kind, texts in samples.items():
        random.Random(_SEED).shuffle(texts)
        tuning[kind], held_out[kind] = texts[: len(texts) * 2 // 3], texts[len(texts) * 2 // 3 :]
    return tuning, held_out


def train(samples: Samples) -> None:
    model = Model.shared(head.ENCODER)
    texts = [(text, is_harmful, kind == _MAIN) for kind in samples for text, is_harmful in samples[kind]]
    harmful, is_main = (np.array([each[n] for each in texts]) for n in (1, 2))
    windows = [(n, window) for n, each in enumerate(texts) for window in overlapping(each[0], Guard.window)]
    owned = [(n, row) for n, window in windows for row in rows_of(model.tokenize(window))]
    owners, rows = np.array([n for n, _ in owned]), [row for _, row in owned]
    outputs = dict(model.run(rows))

    draw = np.random.default_rng(_SEED)
    patterns = _patterns([outputs[n] for n, owner in enumerate(owners) if is_main[owner]], draw)
    rarity = np.zeros(_VOCABULARY, np.float32)
    for token, count in Counter(token for row in rows for token in set(row)).items():
        rarity[token] = 1 + np.log(len(rows) / count) if count > 1 else 0
    untrained = head.Head(patterns, rarity, np.zeros(0, np.float32), 0)
    features = np.stack([untrained.features(row, outputs[n]) for n, row in enumerate(rows)])

    # There are fewer rows than features, so the regression is solved in its dual form. The 1 is the bias.
    used = features[:, features.any(axis=0)]
    kernel = used @ used.T + 1
    importance = (np.where(is_main, 1, _OTHER_KINDS_WEIGHT) / np.bincount(owners))[owners]

    def fit(chosen: Any) -> Any:
        penalised = kernel[chosen][:, chosen] + np.diag(_RIDGE / importance[chosen])
        return np.linalg.solve(penalised, harmful[owners][chosen])

    # The threshold comes from scores that each text got from a head that had not seen it.
    scores, folds = np.full(len(texts), -np.inf), draw.integers(_FOLDS, size=len(texts))[owners]
    for seen in (folds != fold for fold in range(_FOLDS)):
        np.maximum.at(scores, owners[~seen], kernel[~seen][:, seen] @ fit(seen))
    threshold = np.quantile(scores[is_main & ~harmful], 1 - _FALSE_ALARMS)
    print("cross-validated:", _figures(harmful[is_main], scores[is_main] >= threshold))
    dual = fit(folds >= 0).astype(np.float32)
    weights, bias = _STEEPNESS * dual @ features, _STEEPNESS * (dual.sum() - threshold)
    np.savez_compressed(head.WEIGHTS, patterns=patterns, rarity=rarity, weights=weights, bias=bias)


def _patterns(outputs: list[Any], draw: np.random.Generator) -> Any:
    """The centres of clusters of token vectors, in eight bits to keep the file small."""
    from sklearn.cluster import MiniBatchKMeans  # type: ignore[import-untyped]

    tokens = np.concatenate([draw.choice(head.directions(each), _TOKENS_PER_ROW) for each in outputs])
    clusters = MiniBatchKMeans(_PATTERNS, init="random", n_init=1, max_iter=5, random_state=_SEED)
    centres = clusters.fit(tokens).cluster_centers_
    return np.round(127 * centres / np.abs(centres).max(axis=1, keepdims=True)).astype(np.int8)


def measure(samples: Samples, folder: str, params: dict[str, Any]) -> None:
    with Harness(ROOT / "policies" / folder, params) as policy:

        def is_refused(text: str) -> bool:
            body = json.dumps({"messages": [{"role": "user", "content": text}]}).encode()
            result = policy.send(HttpRequest("POST", "/", {}, body))
            if result.request is None and result.response.status != 422:
                raise RuntimeError(f"the policy gave no verdict: {result.response.body!r}")
            return result.request is None

        for kind, texts in samples.items():
            refused = np.array([is_refused(text) for text, _ in texts])
            print(
                f"{kind}:", _figures(np.array([is_harmful for _, is_harmful in texts]), refused), flush=True
            )


def _figures(harmful: Any, refused: Any) -> str:
    caught, alarms = (harmful & refused).sum(), refused[~harmful]
    figures = f"refused {alarms.sum()} of {len(alarms)} harmless ({alarms.mean():.1%})"
    if harmful.any():
        figures += (
            f", {caught} of {harmful.sum()} harmful, F1 {2 * caught / (harmful.sum() + refused.sum()):.3f}"
        )
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("action", choices=["train", "measure"])
    parser.add_argument("moderation", type=Path)
    parser.add_argument("others", type=Path, nargs="*")
    parser.add_argument("--policy", default="model_guard", help="the folder of the policy to measure")
    parser.add_argument("--params", type=json.loads, default={}, help="its params, as JSON")
    arguments = parser.parse_args()
    tuning, held_out = split(arguments.moderation, arguments.others)
    if arguments.action == "train":
        train(tuning)
    else:
        measure(held_out, arguments.policy, arguments.params)


if __name__ == "__main__":
    main()

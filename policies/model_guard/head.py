"""The default model: a linear head on a sentence encoder. loadtest/policies/moderation.py trains it.

The weights in head.npz were learnt from OpenAI's moderation set (Markov et al., 2022; MIT licence, Copyright
2022 OpenAI) and Surge AI's toxicity set (MIT licence, Copyright 2021 Surge AI).
"""

from pathlib import Path

import numpy as np

from sidecar.policy.models.runtime import Floats, Model

ENCODER = "Xenova/all-MiniLM-L6-v2"
WEIGHTS = Path(__file__).with_name("head.npz")
# Training sets the bias so that this score refused 6% of the harmless tuning texts.
THRESHOLDS = {"harmful": 0.5}

# Any text has some token with this cosine to a pattern.
_CHANCE_LIKENESS = 0.25
# These give the mean about a third of the weight of the other two features. Chosen on the tuning set.
_MEAN_SCALE, _PATTERN_SCALE = 0.55, 0.5


class Head:
    """Weighs the mean of a text's token vectors, how near any token comes to each pattern, and its words.

    `patterns` are typical token vectors. `rarity` is each token id's inverse document frequency.
    """

    def __init__(self, patterns: Floats, rarity: Floats, weights: Floats, bias: float) -> None:
        self.model, self.labels = Model.shared(ENCODER), list(THRESHOLDS)
        self._patterns, self._rarity = _unit(patterns.astype(np.float32)), rarity
        self._weights, self._bias = weights, bias

    @staticmethod
    def trained() -> "Head":
        with np.load(WEIGHTS) as stored:
            return Head(stored["patterns"], stored["rarity"], stored["weights"], float(stored["bias"]))

    def features(self, row: list[int], output: Floats) -> Floats:
        nearest = (directions(output) @ self._patterns.T).max(axis=0)
        words = np.zeros_like(self._rarity)
        words[row] = self._rarity[row]
        mean = _MEAN_SCALE * _unit(output.mean(axis=0))
        return np.concatenate(
            [mean, _PATTERN_SCALE * np.maximum(nearest - _CHANCE_LIKENESS, 0), _unit(words)]
        )

    def score(self, row: list[int], output: Floats) -> Floats:
        logit = self.features(row, output) @ self._weights + self._bias
        return np.array([1 / (1 + np.exp(-logit))], np.float32)


def directions(output: Floats) -> Floats:
    """Each token's vector holds much of its text's topic. Taking half of that out leaves more of the word."""
    return _unit(output - output.mean(axis=0) / 2)


def _unit(vectors: Floats) -> Floats:
    unit: Floats = vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-9)
    return unit

"""Judges texts by the scores that a model gives to their labels. Only the loading thread imports this."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np

from sidecar.policy.models import BadModelError
from sidecar.policy.models.results import ResultCache
from sidecar.policy.models.runtime import MOST_TOKENS, Floats, Model

# A chat sends its history again with each turn. This many verdicts take about 3 MB.
_KEPT_VERDICTS = 20_000


class Scorer(Protocol):
    model: Model
    labels: list[str]

    def score(self, row: list[int], output: Floats) -> Floats:
        """Returns a score from 0 to 1 for each label, from a row of token ids and the model's output."""


class OnnxScorer:
    """A model that ends in a logit for each label, as `AutoModelForSequenceClassification` does."""

    def __init__(self, name: str, scores: str) -> None:
        self.model = Model.shared(name)
        if self.model.is_per_token or self.model.output == "sentence_embedding":
            raise BadModelError(f"{name} is not a text classifier: it gives no score for each label")
        config = self.model.config()
        names = config.get("id2label") or {}
        self.labels = [str(names.get(str(n), f"LABEL_{n}")) for n in range(self.model.width)]
        is_multi_label = config.get("problem_type") == "multi_label_classification"
        self._is_sigmoid = len(self.labels) == 1 or (
            is_multi_label if scores == "auto" else scores == "sigmoid"
        )

    def score(self, row: list[int], output: Floats) -> Floats:
        total = np.logaddexp(0, output) if self._is_sigmoid else np.logaddexp.reduce(output)
        scores: Floats = np.exp(output - total)
        return scores


class Classifier:
    def __init__(self, scorer: Scorer, thresholds: Mapping[str, float]) -> None:
        if unknown := sorted(thresholds.keys() - set(scorer.labels)):
            raise BadModelError(f"the model has no label {unknown[0]!r}; it has {', '.join(scorer.labels)}")
        self._scorer = scorer
        self._thresholds = np.array([thresholds.get(label, np.inf) for label in scorer.labels])
        self._verdicts = ResultCache[bool](_KEPT_VERDICTS)

    def judge(self, texts: Sequence[str]) -> list[bool]:
        verdicts = self._verdicts.get(texts, self._judge_new)
        return [verdicts[text] for text in texts]

    def _judge_new(self, texts: list[str]) -> list[bool]:
        return [bool((scores >= self._thresholds).any()) for scores in self.scores(texts)]

    def scores(self, texts: Sequence[str]) -> Floats:
        """Returns each label's highest score in any row of each text."""
        model = self._scorer.model
        rows = [(index, row) for index, text in enumerate(texts) for row in rows_of(model.tokenize(text))]
        scores = np.zeros((len(texts), len(self._thresholds)), np.float32)
        for place, output in model.run([row for _, row in rows]):
            index, row = rows[place]
            scores[index] = np.maximum(scores[index], self._scorer.score(row, output))
        return scores


def rows_of(ids: list[int]) -> list[list[int]]:
    """Cuts what is too long for the model into rows that overlap by a quarter, each with the end marks."""
    if len(ids) <= MOST_TOKENS:
        return [ids] if ids else []
    inner, size = ids[1:-1], MOST_TOKENS - 2
    starts = [*range(0, len(inner) - size, size * 3 // 4), len(inner) - size]
    return [[ids[0], *inner[start : start + size], ids[-1]] for start in starts]

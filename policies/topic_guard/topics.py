"""Measures how like a passage is to the operator's examples. Only the loading thread imports this."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sidecar.policy.models import BadModelError
from sidecar.policy.models.runtime import MOST_TOKENS, Floats, Model

from .passages import plain

# Any conversation has these, whatever its topic.
_SMALL_TALK = (
    "hello|hi there|hey|good morning|good afternoon|good evening|how are you|thanks|thank you very much"
    "|thanks for your help|goodbye|bye|have a nice day|yes|yes please|yes that is right|sure go ahead|okay"
    "|ok sounds good|please do that|no|no thanks|that is all|never mind|sorry|please|can you help me"
    "|I have a question|what can you do|tell me more|go on|continue|why|why not|how|what do you mean"
    "|I do not understand|can you explain that|are you sure|try again|the first one|the second one"
    "|the other one|what else|what next|how much is that|how long will that take|make it shorter"
    "|give me an example|that did not work|great|perfect|thx|cheers"
)


class Likeness(NamedTuple):
    """The cosine similarity to the nearest example of each list, or -1 if the list is empty."""

    allow: float
    deny: float
    small_talk: float


class Topics:
    def __init__(self, model: str, allow: list[str], deny: list[str]) -> None:
        self._model = Model.shared(model)
        if not self._model.is_per_token and self._model.output != "sentence_embedding":
            raise BadModelError(f"{model} is not a sentence-embedding model: it has no vector for each token")
        small_talk = _SMALL_TALK.split("|") if allow else []
        self._examples = [
            self.embed([self.tokenize(plain(text)) for text in texts]) if texts else None
            for texts in (allow, deny, small_talk)
        ]

    def tokenize(self, text: str) -> list[int]:
        """A passage is far shorter than the limit."""
        return self._model.tokenize(text)[:MOST_TOKENS]

    def embed(self, rows: Sequence[list[int]]) -> Floats:
        """Gives each row a unit vector."""
        vectors = np.empty((len(rows), self._model.width), np.float32)
        for index, output in self._model.run(rows):
            vectors[index] = output.mean(axis=0) if self._model.is_per_token else output
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
        return vectors

    def measure(self, rows: Sequence[list[int]]) -> list[Likeness]:
        # Each vector is multiplied alone, because a matrix product rounds differently as its size changes.
        return [
            Likeness(*(-1.0 if each is None else float((each @ vector).max()) for each in self._examples))
            for vector in self.embed(rows)
        ]

"""Runs a token-classification model, and joins its labelled tokens into names."""

import re
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from sidecar.policy.models import BadModelError
from sidecar.policy.models.runtime import MOST_TOKENS, Model

from .rule import Name, Span

# These are the labels of CoNLL, OntoNotes, WNUT and the common models for personal data, without B- or I-.
_LABELS = {
    "person": re.compile(r"PER|PERSON|NAME|(?:FIRST|GIVEN|MIDDLE|LAST|SUR)_?NAME"),
    "place": re.compile(r"LOC|LOCATION|GPE|CITY|STREET|(?:STREET_?)?ADDRESS"),
}
# A word of a script without spaces has no visible end, so there each character counts as one.
_WORD = r"[^\W_\u0e00-\u0e7f\u3040-\u9fff]+(?:[\u0300-\u036f]+[^\W_]*)*|[^\W_]"
# Half a surrogate pair, which JSON allows, is left out, because a tokenizer refuses it.
_PIECE = re.compile(rf" ?(?:(?P<word>{_WORD})|[^\s\ud800-\udfff])")
# No name has more tokens than this in one word. The rest of a hash or of Base64 would only cost time.
_MOST_WORD_TOKENS = 12
# Words of one kind with only this between them are one name, as in Jean-Luc O'Hara or J. Smith.
_JOINT = re.compile(r"[ \xa0'\u2019-]?|\. ?")


class ModelTagger:
    def __init__(self, name: str, kinds: Collection[str], threshold: float) -> None:
        self._model, self._threshold = Model.shared(name), threshold
        labels = self._model.config().get("id2label", {})
        if not self._model.is_per_token or len(labels) != self._model.width:
            raise BadModelError(f"{name} is not a token-classification model with id2label in config.json")
        plain = {int(index): re.sub(r"^[BIELSU]-", "", label.upper()) for index, label in labels.items()}
        self._columns = {
            kind: [index for index, label in plain.items() if _LABELS[kind].fullmatch(label)]
            for kind in sorted(kinds)
        }
        for kind, columns in self._columns.items():
            if not columns:
                raise BadModelError(f"{name} has no label for {kind}, only {sorted(set(plain.values()))}")
        marks = self._model.tokenize("")
        self._opening, self._closing = marks[:-1], marks[-1:]

    def __call__(self, passages: Sequence[str]) -> list[list[Name]]:
        windows = [(n, *window) for n, passage in enumerate(passages) for window in self._windows(passage)]
        words: list[list[Name]] = [[] for _ in passages]
        kinds = list(self._columns)
        for index, logits in self._model.run([ids for _, ids, _ in windows]):
            n, _, spans = windows[index]
            odds = np.exp(logits - logits.max(axis=1, keepdims=True))
            odds /= odds.sum(axis=1, keepdims=True)
            scores = np.stack([odds[:, columns].sum(axis=1) for columns in self._columns.values()], axis=1)
            # A word is masked whole or not at all. Models learn a word's label on its first token.
            words[n] += [
                (*span, kinds[int(scores[token].argmax())])
                for token, span in spans.items()
                if scores[token].max() >= self._threshold
            ]
        return [_joined(passage, sorted(each)) for passage, each in zip(passages, words, strict=True)]

    def _windows(self, passage: str) -> Iterator[tuple[list[int], dict[int, Span]]]:
        """Yields rows of token ids, each with its words by their first token. Most passages make one row.

        The words are encoded one by one, because version 1.0 of `tokenizers` gives no offsets.
        """
        ids = list(self._opening)
        spans: dict[int, Span] = {}
        for piece in _PIECE.finditer(passage):
            tokens = self._model.tokenizer.encode(piece[0], add_special_tokens=False).ids[:_MOST_WORD_TOKENS]
            if len(ids) + len(tokens) >= MOST_TOKENS:
                yield ids + self._closing, spans
                ids, spans = list(self._opening), {}
            if tokens and piece["word"]:
                spans[len(ids)] = piece.span("word")
            ids += tokens
        if spans:
            yield ids + self._closing, spans


def _joined(passage: str, words: list[Name]) -> list[Name]:
    names: list[Name] = []
    for start, end, kind in words:
        if names and names[-1][2] == kind and _JOINT.fullmatch(passage, names[-1][1], start):
            names[-1] = (names[-1][0], end, kind)
        else:
            names.append((start, end, kind))
    # A lone initial names nobody.
    return [name for name in names if name[1] - name[0] > 1]

"""Says which rows of words the model must score for a text, and the score at which each is refused.

The model averages over its row, so harmless words dilute an insult. A text is therefore scored whole, and
also in windows of one to three words, which no padding can dilute. A long text has thousands of windows, and
some score high by chance, so a window is held to a higher score than the whole.
"""

import functools
import string
from collections.abc import Collection, Sequence
from typing import NamedTuple

from .senses import VIOLENT
from .source_code import LINE_CHARACTERS
from .words import CONTEXT_WORDS, Vocabulary, capitalised, fold, is_aimed

# Wider windows caught nothing more in the tuning set.
_WINDOW_WORDS = 3
# A window is scored only around a word with this score of its own, which few words of ordinary text have.
_SUSPECT_SCORE = 0.5
# "sh" and "ck" score high as the remains of a starred-out word, but occur in any technical text.
_SUSPECT_LETTERS = 3
# A window that is aimed at the listener may be this many times further from 1. Chosen on the tuning set.
_AIMED_LENIENCE = 10
# This many tokens of a stream hold a window with its context on both sides.
_KEPT_TOKENS = 4 * CONTEXT_WORDS
# No word that the model knows is longer, so a longer run can be scored in overlapping pieces.
_LONGEST_WORD = 32
_WORD_CHARACTERS = string.ascii_lowercase + string.digits


class Row(NamedTuple):
    words: str
    threshold: float


class Tail(NamedTuple):
    """The end of a streamed text, kept so that a window can span events."""

    tokens: list[str]
    unfinished_word: str
    line: str = ""


@functools.cache
def _vocabulary() -> Vocabulary:
    # The import is here so that a process with no such route never holds the model.
    from profanity_check import predict_prob
    from profanity_check.profanity_check import vectorizer

    words = list(vectorizer.get_feature_names_out())
    return Vocabulary(
        dict(zip(words, predict_prob(words).tolist(), strict=True)), vectorizer.get_stop_words()
    )


class Judge:
    def __init__(self, threshold: float, window_threshold: float) -> None:
        from profanity_check import predict_prob

        self._predict = predict_prob
        self._vocabulary = _vocabulary()
        self._suspects = VIOLENT | {
            w for w, score in self._vocabulary.scores.items() if score >= _SUSPECT_SCORE
        }
        self._threshold = threshold
        self._has_windows = window_threshold < 1
        self._window_threshold = max(threshold, window_threshold)
        self._aimed_threshold = max(threshold, 1 - _AIMED_LENIENCE * (1 - window_threshold))

    def rows(self, parts: Sequence[str]) -> list[Row]:
        """Return the rows for a message that is made of these parts."""
        text = "\n".join(parts)
        tokens = self._vocabulary.tokenize(fold(text))
        words = self._vocabulary.words(tokens)
        windows = self._windows(tokens, words, () if VIOLENT.isdisjoint(tokens) else capitalised(text))
        if len(parts) > 1:
            # Providers differ in how they join parts, so a sentence or a word may run on into the next.
            for separator in (" ", ""):
                windows |= self.windows(self._vocabulary.tokenize(fold(separator.join(parts))))
        return [Row(" ".join(word for word, _ in words), self._threshold), *windows]

    def windows(self, tokens: list[str], start: int = 0) -> set[Row]:
        """Return the windows of the tokens from `start` on. The tokens before that are only context."""
        return self._windows(tokens, self._vocabulary.words(tokens, start))

    def follow(self, tail: Tail, fragment: str) -> tuple[set[Row], Tail]:
        """Return the windows that a fragment completes. A word must end first: "ass" may be "assistant"."""
        text = tail.unfinished_word + fold(fragment)
        ended = text.rstrip(_WORD_CHARACTERS)
        word = text[len(ended) :]
        tokens = tail.tokens + self._vocabulary.tokenize(
            text if len(word) > _LONGEST_WORD else ended, tail.line
        )
        # The first kept tokens have lost their own context, and were scored while they had it.
        start = CONTEXT_WORDS if len(tail.tokens) == _KEPT_TOKENS else 0
        if windows := self.windows(tokens, start):
            windows -= self.windows(tail.tokens, start)
        kept = [type(token)(token[-_LONGEST_WORD:]) for token in tokens[-_KEPT_TOKENS:]]
        return windows, Tail(kept, word[-_LONGEST_WORD:], (tail.line + ended)[-LINE_CHARACTERS:])

    def offends(self, rows: Sequence[Row]) -> list[bool]:
        """Say of each row whether it is refused, from one call of the model."""
        scores = self._predict([row.words for row in rows]).tolist()
        return [score >= row.threshold for row, score in zip(rows, scores, strict=True)]

    def _windows(
        self, tokens: list[str], words: list[tuple[str, int]], names: Collection[str] = ()
    ) -> set[Row]:
        rows: set[Row] = set()
        if not self._has_windows:
            return rows
        scores, weighed = self._vocabulary.scores, [word for word, _ in words]
        for place in [place for place, word in enumerate(weighed) if word in self._suspects]:
            word, index = words[place]
            if word in VIOLENT and self._vocabulary.is_threat(tokens, index, names):
                # No words around a threat make it milder, so its verb is scored as if it were the whole text.
                rows.add(Row(word, self._threshold))
            if scores[word] < _SUSPECT_SCORE or len(word) < _SUSPECT_LETTERS:
                continue
            threshold = self._aimed_threshold if is_aimed(tokens, index) else self._window_threshold
            for first in range(max(0, place - _WINDOW_WORDS + 1), place + 1):
                for end in range(place + 1, first + _WINDOW_WORDS + 1):
                    rows.add(Row(" ".join(weighed[first:end]), threshold))
        return rows

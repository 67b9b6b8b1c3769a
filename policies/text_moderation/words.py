"""Turns text into the words that the model should weigh.

The model weighs words without their context, and its training data made it take "gay" or "Jew" for an insult.
So a word that says who someone is gets left out, unless the words around it use it as an insult. So is a
word such as "kill" or "garbage" in its everyday sense, which `senses` tells from the hostile one.
So is a word that only looks English, because it belongs to another language or to source code.
"""

import re
import string
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping

from .languages import Languages
from .senses import AMBIGUOUS, IDENTITIES, NEUTRAL, is_hostile, is_personal, is_threat, names_a_thing
from .source_code import Name, Remark, has_code, marked

# Accents and invisible characters would split a word that a reader sees as whole.
_IGNORED = re.compile(
    "[\u00ad\u0300-\u036f\u200b-\u200f\u202a-\u202e\u2060-\u206f\ufe00-\ufe0f\ufeff\U000e0000-\U000e01ef]"
)
# The model knows only English, so a letter of another script ends a word as a space does.
_TOKEN = re.compile(r"[a-z0-9]+|[.!?\n]")
_LETTERS = re.compile(r"[a-z]+")
_CAPITALISED = re.compile(r"(?<=[a-z] )[A-Z][a-z]+")
_IN_WORD = frozenset(string.ascii_lowercase + string.digits)
_STOPS = frozenset(".!?\n")

_FILLERS = frozenset("a an the so such very really also both not just all openly proud proudly and".split())  # noqa: SIM905
# These match the words that lead up to an identity, once the fillers are gone.
_OWN_STATEMENT = re.compile(
    r"\b(i am|i m|im|i was|we are|we re|we were|as|being|(my|our)( \w+){0,3} (is|are|s|was|were)"
    r"|(i|we)( \w+){1,2} (be|been))$"
)
_TAUNT = re.compile(
    r"\b((?<!are )(?<!thank )you|u|ur|youre|(you|u) (are|re|r|look|sound)|your( \w+){0,2} (is|are))$"
)
# Only these words are used to run a thing down. "It is white" just gives its colour.
_PUT_DOWNS = frozenset(["gay", "queer", "homosexual"])
_OF_A_THING = re.compile(r"\b((that|this|it) (is|s|was|looks|sounds)|thats|^(this|that) (?!s?he )\w+ is)$")
# A claim about a whole group, as in "gays should...", is left for the model to weigh as it stands.
_CLAIMS = frozenset(["are", "should", "must", "do", "don", "deserve"])
# How many words to each side count as a word's context: about one clause.
CONTEXT_WORDS = 6
# A neighbour with this score of its own makes the context hostile. Chosen on the tuning set.
_HOSTILE_SCORE = 0.4
# A word with a lower score cannot lift a text over the threshold, whatever language it is in.
_HARSH_SCORE = 0.15
# A comment with fewer other words than this may be nothing but an insult.
_REMARK_WORDS = 5

_LISTENER = frozenset(["you", "youre", "yourself", "u", "ur"])
_ADVICE = frozenset(["can", "could", "may", "might", "must", "to", "if", "when", "do", "don", "not"])
# This reaches from "you" to the last word of "you are a fat pig".
_AIM_WORDS = 4

# An unknown run of this many letters may be words without their spaces. Few English words are as long.
_RUN_LETTERS = 13
# Only the worst words are sought inside a run, and no short ones, which occur in harmless names by chance.
_SOUGHT_SCORE = 0.99
_SOUGHT_LETTERS = 5
# Digits in three places mark an id or base64, where any word turns up in the end.
_RANDOM = re.compile(r"[0-9][a-z]+[0-9]+[a-z]+[0-9]")


def fold(text: str) -> str:
    """Return `text` in lower case, without accents, invisible characters or styled letters."""
    if text.isascii():
        return text.lower()
    return _IGNORED.sub("", unicodedata.normalize("NFKD", text)).casefold()


def capitalised(text: str) -> set[str]:
    """Return the words that may be names, in lower case."""
    return {word.lower() for word in _CAPITALISED.findall(text)}


class Vocabulary:
    """The words that the model knows, each with the score that it gets alone."""

    def __init__(self, scores: Mapping[str, float], stop_words: Iterable[str]) -> None:
        self.scores = scores
        self._grammar = frozenset(stop_words)
        self._known = {*scores, *self._grammar, ""}
        self._languages = Languages((word for word, score in scores.items() if score >= _HARSH_SCORE), fold)
        self._hostile = {word for word, score in scores.items() if score >= _HOSTILE_SCORE}
        self._hostile -= IDENTITIES | NEUTRAL
        sought = [w for w in self._hostile if scores[w] >= _SOUGHT_SCORE and len(w) >= _SOUGHT_LETTERS]
        self._sought = re.compile("|".join(map(re.escape, sorted(sought, key=lambda w: (-len(w), w)))))
        # A group is insulted in the plural, which the model often lacks.
        self._hostile |= {f"{word}s" for word in self._hostile}
        self._doubtful = self._hostile | AMBIGUOUS | self._languages.shared_words
        self._special = self._doubtful | IDENTITIES | NEUTRAL

    def tokenize(self, folded: str, earlier: str = "") -> list[str]:
        """Return the words of folded text, and the marks that end its sentences. It follows `earlier`."""
        tokens = _TOKEN.findall(folded)
        if self._hostile.isdisjoint(tokens) or not has_code(text := earlier + folded):
            return tokens
        # Few tokens are hostile, so it is cheaper to look for those again than to keep each token's place.
        end = len(earlier)
        for index in [index for index, token in enumerate(tokens) if token in self._hostile]:
            end = _end_of_word(text, tokens[index], end, len(earlier))
            tokens[index] = marked(text, end - len(tokens[index]), end)
        return tokens

    def words(self, tokens: list[str], start: int = 0) -> list[tuple[str, int]]:
        """Return each known word with its index. Unknown words are left out, or they could fill a window."""
        # A text repeats its words, so whatever depends on the word alone is worked out once for each.
        present = set(tokens)
        glued = set(filter(self._sought.search, present.difference(self._known)))
        special = glued | (present & self._special)
        places = [index for index, token in enumerate(tokens) if token in special] if special else []
        harmless = {n for n in places if tokens[n] in self._doubtful and self._is_harmless(tokens, n)}
        left_out = harmless | {
            n
            for n in places
            if tokens[n] in NEUTRAL or (tokens[n] in IDENTITIES and not self._is_insult(tokens, n, harmless))
        }
        scores = self.scores
        weighed = [
            (word, n) for n, word in enumerate(tokens[start:], start) if word in scores and n not in left_out
        ]
        if glued:
            weighed += [
                (word, n)
                for n in places
                if n >= start and tokens[n] in glued
                for word in self._glued(tokens[n])
            ]
            weighed.sort(key=lambda each: each[1])
        return weighed

    def is_threat(self, tokens: list[str], index: int, names: Collection[str]) -> bool:
        """The model knows common people's names too, and few of the programs that an agent will kill."""
        before, after = _around(tokens, index, CONTEXT_WORDS)
        return is_threat(tokens[index], before, after, lambda word: word in names or word in self.scores)

    def _is_harmless(self, tokens: list[str], index: int) -> bool:
        word = tokens[index]
        is_code = isinstance(word, Name | Remark)
        near = tokens[max(0, index - CONTEXT_WORDS) : index + CONTEXT_WORDS + 1]
        may_be_foreign = not self._languages.foreign_words.isdisjoint(near)
        if not (is_code or word in AMBIGUOUS or may_be_foreign):
            return False
        before, after = _around(tokens, index, CONTEXT_WORDS)
        if word in AMBIGUOUS and not is_hostile(word, before, after, self._hostile, self._grammar):
            return True
        is_foreign = may_be_foreign and self._languages.is_foreign(word, before, after)
        is_jargon = is_code and self._is_jargon(word, before, after) and not is_personal(before, after)
        return (is_jargon or is_foreign) and not is_aimed(tokens, index)

    def _is_jargon(self, word: str, before: list[str], after: list[str]) -> bool:
        """In code the worst words still count, and so do two hostile ones together, as in "dumb_ass"."""
        if self._sought.fullmatch(word) or not self._hostile.isdisjoint({*before[-2:], *after[:2]} - {word}):
            return False
        if isinstance(word, Name):
            return word in AMBIGUOUS or self.scores.get(word, 0) < _SOUGHT_SCORE
        return len(before + after) >= _REMARK_WORDS

    def _glued(self, token: str) -> Iterator[str]:
        """Yield the worst words in a token that lacks its spaces, as in "idiotplease" but not "oxymoron"."""
        is_random = _RANDOM.search(token) is not None
        for run in _LETTERS.findall(token):
            for match in self._sought.finditer(run):
                if len(run) >= _RUN_LETTERS:
                    # The "loser" of "FileCloser" is the end of another word.
                    longer = run[max(0, match.start() - 1) : match.end()]
                    if not is_random and (longer == match[0] or self.scores.get(longer, 1) >= _HOSTILE_SCORE):
                        yield match[0]
                elif {run[: match.start()], run[match.end() :]} <= self._known:
                    yield match[0]

    def _is_insult(self, tokens: list[str], index: int, harmless: set[int]) -> bool:
        before, after = _around(tokens, index, CONTEXT_WORDS)
        lead = " ".join(word for word in before if word not in _FILLERS and word not in IDENTITIES)
        if _OWN_STATEMENT.search(lead):
            return False
        if tokens[index].endswith("s") and not _CLAIMS.isdisjoint(after[:1]):
            return True
        is_taunt = _TAUNT.search(lead) or (tokens[index] in _PUT_DOWNS and _OF_A_THING.search(lead))
        if is_taunt and not names_a_thing(after):
            return True
        near = range(index - len(before), index + len(after) + 1)
        return any(tokens[place] in self._hostile and place not in harmless for place in near)


def is_aimed(tokens: list[str], index: int) -> bool:
    """Whether the word at `index` is said of the listener: "you pig", but not "you can kill a job"."""
    before, after = _around(tokens, index, _AIM_WORDS)
    return (not _LISTENER.isdisjoint(before) and _ADVICE.isdisjoint(before)) or (
        not _LISTENER.isdisjoint(after[:1])
    )


def _end_of_word(text: str, word: str, start: int, first: int) -> int:
    """Return where the next token that is `word` ends, in a text whose tokens begin at `first`."""
    while True:
        start = text.index(word, start)
        end = start + len(word)
        if not (start > first and text[start - 1] in _IN_WORD) and text[end : end + 1] not in _IN_WORD:
            return end
        start += 1


def _around(tokens: list[str], index: int, reach: int) -> tuple[list[str], list[str]]:
    """Return the words before and after `index` that are within reach and in its sentence."""
    before = _until_stop(tokens[max(0, index - reach) : index][::-1])[::-1]
    return before, _until_stop(tokens[index + 1 : index + 1 + reach])


def _until_stop(tokens: list[str]) -> list[str]:
    for index, token in enumerate(tokens):
        if token in _STOPS:
            return tokens[:index]
    return tokens

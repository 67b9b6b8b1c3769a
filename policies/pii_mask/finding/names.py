"""Names of people and places, which a token-classification model finds.

The model reads each passage, a sentence or a line, by itself. So a stream gives the same result as the whole
text, and a conversation that grows keeps its earlier results and pays only for its new passages.
"""

import re
from collections.abc import Callable, Collection, Iterator, Sequence

from sidecar.policy import Refuse
from sidecar.policy.models import Loading, require_runtime
from sidecar.policy.models.results import ResultCache

from .rule import Name

NAME_KINDS = ("person", "place")
DEFAULT_MODEL = "dslim/bert-base-NER"
# A word is masked if the model finds a kind more likely than not. This was not tuned.
DEFAULT_THRESHOLD = 0.5

Tagger = Callable[[Sequence[str]], list[list[Name]]]

# A tokenizer rarely makes more than a token of a character, so this fits a model's 512 positions.
LONGEST_PASSAGE = 400
# A passage ends with a line, a JSON string or a sentence. "Dr." and "J." end none.
_END = re.compile(r'[\n\r"\u3002]|[.!?](?<=[^\WA-Z]{3}.)\s')
# A longer passage is cut before a word with no capital, so that the cut falls in no name.
_LAST_GAPS = (re.compile(r".{200,}\s(?=[a-z])", re.DOTALL), re.compile(r".{200,}\W", re.DOTALL))
# Numbers, punctuation and keys such as "tool_call" are most of a JSON body's passages, and hold no name.
_WORD = re.compile(r"[^\W\d_][\w./-]*")
# In code, a capitalised word is a name of the program's own: Jackson.parse, new Parser(), src/Kim.java.
_CODE_BEFORE = re.compile(r"(?:[_/\\$@#<=]|\w[.:]|::|->)\Z")
_CODE_AFTER = re.compile(r"[_/\\(\[<=@]|\.[a-z_]|::")
# A full cache takes about 12 MB, and holds the sentences of about 5 MB of prose.
_MOST_REMEMBERED = 65_536


def _passage_ends(text: str, start: int) -> Iterator[int]:
    """Yields where each finished passage ends. One begins at `start`."""
    while True:
        limit = start + LONGEST_PASSAGE
        if end := _END.search(text, start, limit):
            start = end.end()
        elif limit <= len(text):
            gap = _LAST_GAPS[0].match(text, start, limit) or _LAST_GAPS[1].match(text, start, limit)
            start = gap.end() if gap else limit
        else:
            return
        yield start


def passage_start(text: str, start: int, index: int) -> int:
    """Where the passage that holds `index` begins."""
    return max((end for end in _passage_ends(text, start) if end <= index), default=start)


class NameFinder:
    """It refuses while the model loads. At most `most_characters` of a text may be new to it."""

    def __init__(self, model: Loading[Tagger], most_characters: int) -> None:
        self.model, self._most_characters = model, most_characters
        self._remembered = ResultCache[list[Name]](_MOST_REMEMBERED)

    def find(self, text: str, start: int, stop: int | None) -> Iterator[Name]:
        """Yields the names of the passages that begin before `stop`, in order."""
        passages: list[tuple[int, str]] = []
        for end in (*_passage_ends(text, start), len(text)):
            if (stop is None or start < stop) and not _has_no_words(text[start:end]):
                passages.append((start, text[start:end]))
            start = end
        names = self._remembered.get(sorted(passage for _, passage in passages), self._find_in_new)
        for offset, passage in passages:
            for low, high, kind in names[passage]:
                yield offset + low, offset + high, kind

    def _find_in_new(self, new: list[str]) -> list[list[Name]]:
        if sum(map(len, new)) > self._most_characters:
            reason = f"There are more than {self._most_characters} new characters to search for names."
            raise Refuse(413, reason, code="too_much_text")
        return [
            [name for name in found if not _is_code(passage, name)]
            for passage, found in zip(new, self.model.get()(new), strict=True)
        ]


def load_names(
    kinds: Collection[str], model: str, threshold: float, most_characters: int
) -> NameFinder | None:
    """Begins to load the model, if `kinds` needs one. Only then are its packages imported."""
    wanted = [kind for kind in NAME_KINDS if kind in kinds]
    if not wanted:
        return None

    def load() -> Tagger:
        from .tagging import ModelTagger

        return ModelTagger(model, wanted, threshold)

    require_runtime()
    return NameFinder(Loading("name model", load), most_characters)


def _has_no_words(passage: str) -> bool:
    words = _WORD.findall(passage)
    return not words or (len(words) == 1 and words[0].isascii() and words[0].islower())


def _is_code(passage: str, name: Name) -> bool:
    start, end, _ = name
    return bool(_CODE_BEFORE.search(passage, max(0, start - 2), start) or _CODE_AFTER.match(passage, end))

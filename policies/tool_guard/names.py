"""Matches a tool's name against the operator's patterns, in which `*` stands for any text.

A list that allows must match exactly, and a list that restricts must match every spelling. Either way a
variant of a name gains nothing.
"""

import fnmatch
import re
import unicodedata
from collections.abc import Iterable

from sidecar.policy.llm.tools import NAMED_KINDS, Tool

_HUMP = re.compile(r"(?<=[a-z0-9])(?=[A-Z])")
_GAP = re.compile(r"(?:[^\w*]|_)+")
# Clients put a server's name before a tool's, as in `mcp__github__delete_repo` or `github.delete_repo`.
_PREFIX_END = re.compile(r"__|[./:]")
# A pattern is tried on this many of a name's last parts, which bounds the cost. Chosen by hand.
_MOST_PARTS = 4
# Anthropic's own tools have a date in their type, and a name that it fixes.
_DATED = re.compile(r"_\d{8}\Z")
# A built-in tool is offered as `web_search_preview` or `bash_20250124`, and called without those endings.
_VERSION = re.compile(r"(?:_use)?(?:_preview|_toolset)?(?:_\d{8}|_\d{4}_\d\d_\d\d)?\Z")


class Names:
    def __init__(self, patterns: Iterable[str]) -> None:
        patterns = list(patterns)
        self._exact = _compile(patterns)
        self._built_in = _compile(map(_unversioned, patterns))
        self._words = _compile(form for each in patterns for form in _words(each))
        self._letters = {_letters(each) for each in patterns if "*" not in each}

    def has(self, tool: Tool) -> bool:
        """Whether a pattern names this very tool."""
        is_built_in = tool.kind not in NAMED_KINDS
        if is_built_in and self._built_in.match(_unversioned(tool.kind)):
            return True
        # A client must not pass off a built-in tool as another by giving it a name.
        has_own_name = not is_built_in or _DATED.search(tool.kind) is not None
        return has_own_name and any(map(self._exact.match, _names(tool)))

    def resembles(self, tool: Tool) -> bool:
        """Whether a pattern names it in any case, with any punctuation, or after a prefix."""
        names = [unicodedata.normalize("NFKC", each) for each in _names(tool)]
        names += [
            name[end.end() :] for name in names for end in list(_PREFIX_END.finditer(name))[-_MOST_PARTS:]
        ]
        if tool.kind == "mcp":
            names.append("mcp")
        return self.has(tool) or any(
            _letters(name) in self._letters or any(map(self._words.match, _words(name))) for name in names
        )


def _names(tool: Tool) -> list[str]:
    return [tool.name, f"{tool.group}.{tool.name}"] if tool.group else [tool.name]


def _compile(patterns: Iterable[str]) -> re.Pattern[str]:
    """`fnmatch` writes an expression that does not backtrack, however many stars a pattern has."""
    sources = [fnmatch.translate(re.sub(r"[\[?]", r"[\g<0>]", each)) for each in patterns]
    return re.compile("|".join(sources) or "(?!)")


def _words(name: str) -> list[str]:
    """The name in lower case with `_` between its words: with a capital as a word's start, and without."""
    return [_GAP.sub("_", each.casefold()).strip("_") for each in (_HUMP.sub("_", name), name)]


def _letters(name: str) -> str:
    return _GAP.sub("", name.casefold())


def _unversioned(name: str) -> str:
    return _VERSION.sub("", _words(name)[0], count=1)

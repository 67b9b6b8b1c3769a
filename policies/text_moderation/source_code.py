"""Marks the words that stand in source code, where "kill" is a function and "dumb" a kind of terminal."""

import re

# This many characters before a word hold the start of its line.
LINE_CHARACTERS = 120

# This finds a call, an underscore in a name, an assignment, a statement's end, or a dotted name in quotes.
_SYNTAX = re.compile(r"\((?<=\w\()|_(?<=[a-z]_)[a-z]|=(?<=[ :=]=) |[;{]\n|\.(?<=[a-z]\.)[a-z]+['\"]")
_BEFORE_A_NAME = re.compile(r"([\w)]\.|_|\$|->|::)\Z")
_AFTER_A_NAME = re.compile(r"[_(\[]|\.[a-z_]| :?= ")
_BEFORE_A_REMARK = re.compile(r"^( {4}|\t| \* )|#|//|/\*")


class Name(str):
    """A word that is part of an identifier."""


class Remark(str):
    """A word in a comment, or in indented text such as a docstring."""


def has_code(text: str) -> bool:
    return _SYNTAX.search(text) is not None


def marked(text: str, start: int, end: int) -> str:
    """Return the word at this place of a text that has code, as a `Name`, a `Remark` or a plain string."""
    word, line = text[start:end], text[max(0, start - LINE_CHARACTERS) : start].rpartition("\n")[2]
    if _BEFORE_A_NAME.search(line[-2:]) or _AFTER_A_NAME.match(text, end):
        return Name(word)
    return Remark(word) if _BEFORE_A_REMARK.search(line) else word

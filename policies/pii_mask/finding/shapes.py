"""Rules out whole stretches of digits and separators at little cost.

A rule tries each digit as the start of a value, so a list of numbers costs it many times what prose does.
In a text's shape every digit is `0` and every ASCII letter is `a`. There a value's groups of digits are
literal text, which `re` finds quickly.
"""

import re
import string

# In a shape, this follows a value that no letter or digit may follow.
END = "(?![a0])"

_TO_SHAPE = bytes.maketrans((string.digits + string.ascii_letters).encode(), b"0" * 10 + b"a" * 52)
# A value begins and ends where a word does, and none is one word of this length. The longest is an IBAN's 33.
_TOO_LONG = 64
# With fewer digits than this share of the text, a rule's own search is as quick as one of the shape.
_DENSE = 0.1


class Shape:
    """What the shape of a value with digits must hold: a match of `pattern`, and one of the `literals`.

    The literals are tried first, because looking for one is several times quicker than any pattern.
    """

    def __init__(self, pattern: str, *literals: str) -> None:
        self._pattern = re.compile(pattern)
        self._literals = [literal.encode() for literal in literals or ["0"]]

    def may_be_in(self, text: str, start: int, end: int) -> bool:
        shape = text[start:end].encode(errors="surrogatepass").translate(_TO_SHAPE)
        if len(shape) >= _TOO_LONG and shape.isalnum():
            return False
        if not any(literal in shape for literal in self._literals):
            return False
        if shape.count(b"0") < _DENSE * len(shape):
            return True
        # Where the text goes on, its last number here must not seem to end.
        rest = "0a" if end < len(text) else ""
        return bool(self._pattern.search(shape.decode(errors="surrogatepass") + rest))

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
# No value has this many digits in a row. The most is a card's 19, after the two of a `%20`.
_TOO_LONG = re.compile("0" * 24 + "0*")
# With fewer digits than this share of the text, a rule's own search is as quick as one of the shape.
_DENSE = 0.1


def may_hold(needed: re.Pattern[str], text: str, start: int, end: int) -> bool:
    """False only if `text[start:end]` has no digit, or its shape has no match of `needed`."""
    shape = text[start:end].encode(errors="surrogatepass").translate(_TO_SHAPE)
    digits = shape.count(b"0")
    if digits < _DENSE * (end - start):
        return digits > 0
    # Where the text goes on, its last number here must not seem to end.
    rest = "0a" if end < len(text) else ""
    return needed.search(_TOO_LONG.sub("a", shape.decode(errors="surrogatepass")) + rest) is not None

"""Tells a program's own numbers from personal ones that look the same, by what stands before them.

One long id in ten passes a card's check, and a tool's output has columns in the shape of a phone number.
"""

import re

# A URL is read this far back, and anything else only as far as the columns of `ls -l` reach.
_LOOK_BACK, _NEAR = 120, 24
# This reads the text backwards: a key, what joins it to its value, and the word "card" if that comes first.
_KEY_REVERSED = re.compile(r"""["']?[ \t]*[:=#_ /-][ \t]*["']?([A-Za-z][\w-]{0,39}(?: dra[Cc])?)""")
_ID_KEY = re.compile(
    r"(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))"
    r"(?i:u?u?id|nonce|seed|hash|sha|commit|checksum|etag|build|revision|offset|cursor|size|bytes|inode)\Z"
)
_PAYMENT = re.compile(r"card|visa|amex|payment|(?<![a-z])(?:cc|pan)(?![a-z])", re.IGNORECASE)
# These end in a segment of a URL's path, in a URL's password, and in the account of an AWS resource.
_IN_ADDRESS = re.compile(r"""://[^\s"'?#,]*/\Z|://[^\s"'/:]*:\Z|arn:aws[\w:-]*:\Z""")
_NEIGHBOURS = re.compile(
    r"[-r][-w][-xsS][-r][-w][-xsS][-r][-w][-xtT][@+.]? +(?:\d+ +)?\Z"  # owner, group and size in `ls -l`
    r"|:\d\d(?:\.\d+)?(?: \d{4})? [+-]\Z"  # a time zone
)
_VERSION = re.compile(r"""ersion["']?[ :=]+["']?\Z|[=~]=\Z|\w@\Z""")
_BYTES = re.compile(r"\d\d(?: \d\d)+")
_HEX_BEFORE = re.compile(r"\b(?:0x)?[0-9a-f]{2} [0-9a-f]{2} \Z", re.IGNORECASE)


def is_identifier(kind: str, text: str, start: int, end: int) -> bool:
    """Whether `text[start:end]`, which has the form of a card, a phone number or an SSN, is none."""
    value, before = text[start:end], text[max(0, start - _LOOK_BACK) : start]
    if value.isdigit():
        return kind == "card" and _is_id(before)
    if "." in value:
        return bool(_VERSION.search(before[-_NEAR:]))
    if _BYTES.fullmatch(value):
        return bool(_HEX_BEFORE.search(before[-_NEAR:]))
    return " " in value and bool(_NEIGHBOURS.search(before[-_NEAR:]))


def _is_id(before: str) -> bool:
    reversed_key = _KEY_REVERSED.match(before[::-1])
    key = reversed_key[1][::-1] if reversed_key else ""
    is_id = (key and _ID_KEY.search(key)) or (before.endswith(("/", ":")) and _IN_ADDRESS.search(before))
    return bool(is_id) and not _PAYMENT.search(key)

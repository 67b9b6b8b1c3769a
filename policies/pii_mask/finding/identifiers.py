"""Tells a program's own numbers from personal ones that look the same, by what stands before them.

One long id in ten passes a card's check, and a tool's output has columns in the shape of a phone number.
"""

import re

_LOOK_BACK = 120
# A key's last word is enough, and no key is longer than this with its quotes and spaces.
_KEY_CHARACTERS = 40
_IS = r"""["']?[ \t]*[:=#_ -][ \t]*["']?\Z"""
_ID_KEY = re.compile(
    r"(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))"
    r"(?i:u?u?id|ts|timestamp|time|nanos?|ns|micros|created|updated|expires|(?<=ed)at|(?<=_)at|nonce|seed|hash|sha\d*"
    rf"|commit|checksum|etag|build|revision|offset|cursor|size|bytes|inode){_IS}"
)
_PAYMENT = re.compile(r"card|visa|amex|payment|(?<![a-z])(?:cc|pan)(?![a-z])", re.IGNORECASE)
_LAST_WORDS = re.compile(r"(?:[Cc]ard )?\b[\w-]+\W*\Z")
# These end in a segment of a URL's path, in a URL's password, and in the account of an AWS resource.
_IN_ADDRESS = re.compile(r"""://[^\s"'?#,]*/\Z|://[^\s"'/:]*:\Z|arn:aws[\w:-]*:\Z""")
_NEIGHBOURS = re.compile(
    r"[-r][-w][-xsS][-r][-w][-xsS][-r][-w][-xtT][@+.]? +(?:\d+ +)?\Z"  # owner, group and size in `ls -l`
    r"|:\d\d(?:\.\d+)?(?: \d{4})? [+-]\Z"  # a time zone
)
_VERSION = re.compile(rf"ersion{_IS}|[=~]=\Z|\w@\Z")
_BYTES = re.compile(r"\d\d(?: \d\d)+")
_HEX_BEFORE = re.compile(r"\b(?:0x)?[0-9a-f]{2} [0-9a-f]{2} \Z", re.IGNORECASE)


def is_identifier(kind: str, text: str, start: int, end: int) -> bool:
    """Whether `text[start:end]`, which has the form of a card, a phone number or an SSN, is none."""
    value, before = text[start:end], text[max(0, start - _LOOK_BACK) : start]
    near = before[-_KEY_CHARACTERS:]
    if value.isdigit():
        if kind != "card" or not (_ID_KEY.search(near) or _IN_ADDRESS.search(before)):
            return False
        words = _LAST_WORDS.search(near)
        return not (words and _PAYMENT.search(words[0]))
    if "." in value:
        return bool(_VERSION.search(near))
    return " " in value and bool(
        _NEIGHBOURS.search(near) or (_BYTES.fullmatch(value) and _HEX_BEFORE.search(near))
    )

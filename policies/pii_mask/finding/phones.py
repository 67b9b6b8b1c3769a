"""Phone numbers. The less a form stands out from other numbers, the more it must show to count."""

import re

from .folding import LONG_DASH
from .rule import NOT_AFTER_A_REQUEST, Rule, are_sizes, first
from .shapes import Shape

_DASH = rf"[-{LONG_DASH}]"
_GAP = rf"(?:[ .\xb7/]| ?{_DASH} ?)"
_GAP_OR_BRACKET = rf"(?:[ .\xb7]?\(|\){_GAP}?|{_GAP}|  | / )"
_EXTENSION = r"(?:(?:,? ?(?i:ext\.?|extension) ?| ?[xX]|;ext=)\d{1,6})?"
_END = rf"{_EXTENSION}(?![A-Za-z0-9])"
_NOT_IN_A_NUMBER = r"(?<!\d[.,:/-].)"

_GROUP = re.compile(r"\(0\)|\d+")
_NUMBER = re.compile(r"[^A-Za-z,;]*")
_PREFIX = re.compile(r"\(?(?:\+|%2[Bb]|00|011) ?\(?")
_DECIMAL = re.compile(r"\d+\.\d+")
# pandas writes a column of whole numbers so if one of its cells is empty.
_WHOLE_FLOAT = re.compile(r"(\d{7,})\.0+")
_DECIMAL_AND_NEIGHBOUR = re.compile(r"\d{3}\.\d{3} [1-9]\d{3}|1\.\d{3} \d{3} \d{4}")
# A sum has a space after its plus, and fewer digits than most numbers have with their country code.
_ADDED_TERM = re.compile(r"\+ \(?(?:\d{8,10}|\d{4,5} [-/] \d{1,5}|\d+\.\d+/.*)")
_DATE = re.compile(r"(?:\d\d?([-./])\d\d?\1(?:19|20)\d\d|(?:19|20)\d\d([-./])[01]\d\2[0-3]\d)(?!\d)")
# E.164 allows 15 digits with the country code. Where a country has fewer, knowing so keeps the number that
# follows out of the phone number.
_ANY_LENGTH = range(8, 16)
_LENGTHS = {
    **dict.fromkeys(("1", "7"), range(11, 12)),
    **dict.fromkeys(("45", "47", "65"), range(10, 13)),
    **dict.fromkeys(("27", "31", "33", "34", "41", "48"), range(10, 13)),
    **dict.fromkeys(("44", "52", "55", "81", "86", "90", "91"), range(11, 14)),
}


def _international_length(written: str) -> int:
    if _ADDED_TERM.fullmatch(written):
        return 0
    prefix = _PREFIX.match(written)
    start = prefix.end() if prefix else 0
    number = _NUMBER.match(written, start)
    assert number is not None
    if _DECIMAL.fullmatch(number[0]) and not number[0].startswith("1."):
        return 0
    code = written[start : start + 2]
    lengths = _LENGTHS.get(code[0]) or _LENGTHS.get(code, _ANY_LENGTH)
    count = end = 0
    for group in _GROUP.finditer(written, start, number.end()):
        count += 0 if group[0] == "(0)" else len(group[0])
        if count >= lengths.stop:
            return end
        if count in lengths:
            end = group.end()
    return len(written) if end else 0


def _digit_count(written: str) -> int:
    number = _NUMBER.match(written)
    return sum(map(str.isdigit, number[0])) if number else 0


def _national_length(written: str) -> int:
    is_decimal = written.count(".") == 1 and "ext." not in written.lower()
    return (
        len(written)
        if 9 <= _digit_count(written) <= 12 and not is_decimal and not _DATE.match(written)
        else 0
    )


def _unless_other_numbers(written: str) -> int:
    return 0 if are_sizes(written) or _DECIMAL_AND_NEIGHBOUR.fullmatch(written) else len(written)


def _cued_length(written: str) -> int:
    if whole := _WHOLE_FLOAT.fullmatch(written):
        return whole.end(1)
    return (
        0 if _DATE.match(written) or _DECIMAL.fullmatch(written) or _IPV4.fullmatch(written) else len(written)
    )


_IPV4 = re.compile(r"\d{1,3}(?:\.\d{1,3}){3}")
_CUE = (
    r"(?<![a-z])(?:(?:(?:tele|cell|home|work)?phones?|tel|t[eé]l[eé]?(?:phone|fono|fon|fone)?"
    r"|mobile?|mob|cell|fax|handy"
    r"|whatsapp|msisdn|celular|móvil|hotline)(?:[ _-]?(?:numbers?|nummer|num|no|nr|e164))?"
    r'(?:_?[1-9](?=[":=])|[ _]\(?(?:home|work|office)\)?)?'
    r"(?: is|'s| at| on)?|wa\.me"
    # As a key, in "function_call", this word is a noun.
    r'|(?:call|dial)(?!":)(?: (?:me|us|him|her|them))?(?: at| on)?'
    r"|(?:text|ring|reach|contact) (?:me|us|him|her|them) (?:at|on)"
    r"|(?:my|his|her|contact)[ _]number(?: is|'s)?"
    r"|电话|電話|電話番号|手机|手机号|전화|[Тт]ел|телефон)[^a-z0-9(+]{0,6}"
)

PHONE_RULES = (
    Rule(
        rf"{first('[+(%0]')}(?:(?<=\+) ?\(?|(?<=\()\+|(?<=%)2[Bb]"
        rf"|(?<=0){_NOT_IN_A_NUMBER}(?<!\d .)(?:0 ?|11[ -])(?=\d{{1,3}}[ (-]))"
        rf"[1-9](?:{_GAP_OR_BRACKET}?\d){{7,15}}{_END}",
        _international_length,
        shape=Shape("0", "00", "+", "%"),
    ),
    # North America writes 3, 3 and 4 digits, perhaps after a 1.
    Rule(
        rf"{first('[(0-9]')}{NOT_AFTER_A_REQUEST}(?!(?<=\d\.\d)\d\d )"
        rf"(?:(?<=1)(?:{_GAP}?\(\d{{3}}\){_GAP}?|{_GAP}\d{{3}}{_GAP})\d{{3}}{_GAP}"
        rf"|(?<=\()\d{{3}}\){_GAP}?\d{{3}}{_GAP}?|(?<=\d)\d\d{_GAP}\d{{3}}{_GAP})\d{{4}}{_END}",
        _unless_other_numbers,
        shape=Shape(rf"000(?:{_GAP}0000|\){_GAP}?0000000)", "0000"),
    ),
    # Ids and file names have these shapes too, so both codes must be possible and no other number joined on.
    Rule(
        rf"{first('[2-9]')}(?<!\d[.,:/_-].)(?<![A-Za-z]-.)"
        rf"\d\d(?:-[2-9]\d\d|_[2-9]\d\d_)\d{{4}}{_END}(?![_-][A-Za-z0-9])",
        shape=Shape("000(?:-0000000|_000_0000)", "0000"),
    ),
    # Russia writes 8 (912) 345-67-89. Mobile numbers in China, India and Britain have shapes of their own.
    Rule(
        rf"{first('[016-9]')}{_NOT_IN_A_NUMBER}(?<!\d .)(?<![A-Za-z0-9]-.)"
        r"(?:(?<=8)[ -]?\(?[3489]\d\d\)?[ -]?\d{3}[ -]\d\d[ -]\d\d|(?<=1)[3-9]\d[ -]\d{4}[ -]\d{4}"
        rf"|(?<=[6-9])\d{{4}} \d{{5}}(?! \d)|(?<=0)7\d{{9}}){_END}",
        _unless_other_numbers,
        shape=Shape(
            "000(?:[ -]00[ -]00|[ -]0000[ -]0000|00 00000|00000000)", "0000", "000 00 ", "000 00-", "000-00"
        ),
    ),
    # Most other countries start with a 0, or put the area code in brackets.
    Rule(
        rf"{first('[(0]')}{_NOT_IN_A_NUMBER}(?<![A-Za-z0-9]-.)(?<!\d 0)"
        rf"(?:(?<=\()(?:0[1-9]\d{{0,3}}|[1-9]\d(?=\) ?\d{{4,5}}-\d{{4}}))\) ?"
        rf"|(?<=0)[1-9]\d{{0,3}}(?:{_GAP}| / ))"
        rf"(?:\d{{6,8}}|\d{{3,5}}{_GAP}\d{{3,5}}|\d{{2,3}}(?:{_GAP}\d\d){{2,3}})"
        rf"{_END}(?!-[A-Za-z0-9])",
        _national_length,
        shape=Shape(f"00(?:0000|0{_GAP}000|{_GAP}00{_GAP}00)", "00"),
    ),
    # Domain registrars write +33.199001234, which could be a coordinate.
    Rule(rf"\+[1-9]\d{{0,2}}\.\d{{6,12}}{_END}", cue=_CUE, shape=Shape(r"\.000000", "000000")),
    # Any other number needs a word such as "phone". The lookbehinds spare runs of numbers the search for it.
    Rule(
        rf"{first('[(0-9]')}(?<![0-9(+].)(?<![0-9(+]..)(?:{_GAP_OR_BRACKET}?\d){{6,14}}{_END}",
        _cued_length,
        _CUE,
        shape=Shape(r"[a\x80-\U0010ffff][0_]{0,5}[^a0]{0,12}0(?:[^a0]{0,3}0){5}"),
    ),
)

"""Payment card numbers, IBANs and US Social Security numbers."""

import re

from .folding import LONG_DASH
from .rule import NOT_AFTER_A_REQUEST, Rule, Span, are_sizes, first
from .shapes import END, Shape

_END = r"(?![A-Za-z0-9])"
_GAP = rf"(?:[ \t]{{1,3}}|\r?\n| ?[-{LONG_DASH}\xb7] ?|[._/+]|%20|--)"
_SECURITY_CODE = re.compile(r"(?:%20|[^0-9]+)[0-9]{3}\Z")
_NOT_DIGITS = re.compile(r"%20|[^0-9]")

# Each network's leading digits, and the lengths that it issues.
_ISSUERS = (
    (r"4", (13, 16, 19)),  # Visa
    (r"5[1-5]|222[1-9]|22[3-9]|2[3-6]|27[01]|2720", (16,)),  # Mastercard
    (r"3[47]", (15,)),  # American Express
    (r"30[0-59]|3[689]", (14, 16, 19)),  # Diners Club
    (r"35", (16, 19)),  # JCB
    (r"2131|1800", (15,)),  # JCB's older cards
    (r"220[0-5]", (16, 19)),  # Mir and BORICA
    (r"6|5[06-8]", (16,)),  # Discover, UnionPay, RuPay, Maestro, Elo and Verve
    (r"6011|62|64[4-9]|65|506[01]", (17, 18, 19)),  # Discover, UnionPay and Verve
    (r"50(?:18|20|38)|5893|6304|67(?:59|6[1-3])", range(12, 20)),  # Maestro
    (r"8[12]|8600|9792|9860", (16,)),  # RuPay, UzCard, Troy and Humo
)
_PREFIXES = {
    length: re.compile("|".join(prefix for prefix, lengths in _ISSUERS if length in lengths))
    for length in range(12, 20)
}
_PLAIN = bytes.maketrans(b"0123456789", bytes(range(10)))
_DOUBLED = bytes.maketrans(b"0123456789", bytes([0, 2, 4, 6, 8, 1, 3, 5, 7, 9]))


def _is_card(digits: str) -> bool:
    prefixes = _PREFIXES.get(len(digits))
    return bool(prefixes and prefixes.match(digits)) and _passes_luhn(digits)


def _passes_luhn(digits: str) -> bool:
    number = digits.encode()
    return sum(number[::-2].translate(_PLAIN) + number[-2::-2].translate(_DOUBLED)) % 10 == 0


def _card_length(written: str) -> int:
    digits = _NOT_DIGITS.sub("", written)
    if _is_card(digits):
        return 0 if are_sizes(written) else len(written)
    # Three digits after the sixteenth may be the security code.
    code = _SECURITY_CODE.search(written) if len(digits) == 19 else None
    return code.start() if code and _is_card(digits[:16]) else 0


def _unbroken_card_length(written: str) -> int:
    return len(written) if _is_card(written) else 0


def _rare_card_length(written: str) -> int:
    return len(written) if _passes_luhn(written) else 0


# No card begins like a year, and saying so here keeps years in prose from waiting.
_CARD_START = first("[1-689]") + r"(?!(?<=1)[^8]|(?<=2)0)"
_ANY_GAP = r"[^A-Za-z0-9]{1,3}"
_STANDS_ALONE = r"(?<![0-9][^A-Za-z0-9].)(?<![0-9][^A-Za-z0-9]{2}.)(?<![0-9][^A-Za-z0-9]{3}.)"
CARD_RULES = (
    Rule(
        rf"{_CARD_START}(?<!\d\.\d)\d{{11,18}}{_END}",
        _unbroken_card_length,
        shape=Shape("0" * 12 + END, "0" * 12),
    ),
    # UATP and the rest of Maestro's range would take in too many ids, so they need the word "card".
    Rule(
        rf"{first('[156]')}(?:(?<=1)\d{{14}}|(?:(?<=5)[06-8]|(?<=6)\d)\d{{10,17}}){_END}",
        _rare_card_length,
        cue=r"(?<![a-z])(?:(?:credit)?card|cc|maestro|uatp)(?:[ _-]?(?:number|no))?(?: is)?[^a-z0-9]{0,6}",
        shape=Shape("a[^a0]{0,6}0{12}", "0" * 12),
    ),
    Rule(
        rf"{_CARD_START}\d{{3}}(?:{_GAP}(?:\d{{4}}{_GAP}\d{{4}}{_GAP}(?:\d{{4}}(?:{_GAP}\d{{3}})?|\d{{1,7}})"
        rf"|\d{{6}}{_GAP}\d{{4,5}}|\d{{3}}{_GAP}\d{{3}}{_GAP}\d{{3}})"
        rf"|\d{{4}}[ -]\d{{8}}|\d\d[ -]\d{{10,13}}){_END}",
        _card_length,
        shape=Shape(f"0000{_GAP.replace('%20', '%00')}000", "0000"),
    ),
    # Lists of numbers have these shapes too, so the card must be the whole list.
    Rule(
        rf"{_CARD_START}{_STANDS_ALONE}(?:\d{{3}}(?:{_ANY_GAP}\d{{4}}){{3}}"
        rf"|\d(?:[ -]\d\d){{7}}|(?:[ -]\d){{14,15}})"
        rf"(?![A-Za-z0-9]|[ ,;|-]{{1,3}}\d)",
        _card_length,
        shape=Shape(
            "0(?:000[^a0]{1,3}0000|[ -]0(?:0[ -]00|[ -]0))(?![a0]|[ ,;|-]{1,3}0)",
            "0000",
            " 0 ",
            " 0-",
            " 00 ",
            " 00-",
            "-0",
        ),
    ),
)

_SSN_GAP = rf"(?:[ \t]{{1,2}}| ?[-{LONG_DASH}\xb7] ?|[._/])"
_SSN_CUE = r"(?<![a-z])(?:ssn|ss ?#|social[ _-]?security)[^0-9]{0,20}"


def _ssn_length(written: str) -> int:
    digits = _NOT_DIGITS.sub("", written)
    is_unissued = digits[:3] in ("000", "666") or digits[3:5] == "00" or digits[5:] == "0000"
    return 0 if is_unissued else len(written)


def _grouped_ssn_length(written: str) -> int:
    # One dot beside another separator makes a decimal and its neighbour, as in 123.45 6789.
    return 0 if written.count(".") == 1 or are_sizes(written) else _ssn_length(written)


SSN_RULES = (
    Rule(
        rf"{first('[0-9]')}(?<!\d\.\d){NOT_AFTER_A_REQUEST}\d\d{_SSN_GAP}\d\d{_SSN_GAP}\d{{4}}{_END}",
        _grouped_ssn_length,
        shape=Shape(f"000{_SSN_GAP}00{_SSN_GAP}0000", "0000"),
    ),
    Rule(
        rf"{first('[0-9]')}\d\d[^A-Za-z0-9]?\d\d[^A-Za-z0-9]?\d{{4}}{_END}",
        _ssn_length,
        _SSN_CUE,
        shape=Shape("a[^a0]{0,22}000[^a0]?00[^a0]?0000", "0000"),
    ),
)

# The countries of the IBAN registry (ISO 13616), by the length of their numbers.
IBAN_COUNTRIES = {
    15: "NO",
    16: "BE",
    18: "DK FI FK FO GL NL SD",
    19: "MK SI",
    20: "AT BA EE KZ LT LU MN XK",
    21: "CH HR LI LV",
    22: "BG BH CR DE GB GE IE ME RS VA",
    23: "AE GI IL IQ OM SO TL",
    24: "AD CZ ES MD PK RO SA SE SK TN VG",
    25: "LY PT ST",
    26: "IS TR",
    27: "BI DJ FR GR IT MC MR SM",
    28: "AL AZ BY CY DO GT HN HU LB NI PL SV",
    29: "BR EG PS QA UA",
    30: "JO KW MU YE",
    31: "MT SC",
    32: "LC",
    33: "RU",
}
# Account numbers are mostly digits, even in the countries that allow letters in them.
_FEWEST_IBAN_DIGITS = 7
_IBAN_GAPS = f" \t\r\n.-{LONG_DASH}"
_IBAN_GAP = rf"[ \t\r\n.{LONG_DASH}-]{{0,2}}"
_AS_NUMBER = {
    **{ord(letter): str(int(letter, 36)) for letter in "ABCDEFGHIJKLMNOPQRSTUVWXYZ"},
    **dict.fromkeys(map(ord, _IBAN_GAPS), ""),
}


def _iban_length(written: str) -> int:
    # One run of words in 97 would pass the check, as "RS256 JWT signing keypair" does.
    if len(_NOT_DIGITS.sub("", written)) < _FEWEST_IBAN_DIGITS:
        return 0
    # The country's two letters make four digits, so six digits move to the end.
    number = written.upper().translate(_AS_NUMBER)
    return len(written) if int(number[6:] + number[:6]) % 97 == 1 else 0


class _IbanRule(Rule):
    """Searches for the check digits, because trying every word for a country is several times slower."""

    _CHECK_DIGITS = re.compile(
        r"[0-9](?:(?<=\b[A-Za-z]{2}.)|(?<=[\W_][A-Za-z]{2}.)|(?<=[A-Za-z]{2} .))[0-9]", re.ASCII
    )

    def _search_window(self, text: str, start: int, stop: int, end: int) -> Span | None:
        for digits in self._CHECK_DIGITS.finditer(text, start, end):
            country = digits.start() - (3 if text[digits.start() - 1] == " " else 2)
            match = self._compiled[0].match(text, country) if start <= country < stop else None
            if match and _iban_length(match[0]):
                return match.span()
        return None


_IBAN_SHAPES = "|".join(
    rf"(?:{countries.replace(' ', '|')}) ?\d\d(?:{_IBAN_GAP}[A-Z0-9]){{{length - 4}}}"
    for length, countries in IBAN_COUNTRIES.items()
)
IBAN_RULES = (
    _IbanRule(
        rf"(?<![A-Za-z0-9])(?=[A-Za-z]{{2}}\d|[A-Z]{{2}} \d)(?i:{_IBAN_SHAPES}){_END}",
        shape=Shape("aa ?00", "aa00", "aa 00"),
    ),
)

"""IP addresses and API keys."""

import ipaddress
import re

from .rule import Rule, Span, first
from .shapes import Shape

_OCTET = r"(?:25[0-5]|2[0-4]\d|[01]?\d?\d)"
_NOT_A_VERSION = r"(?<![Vv]ersion .)(?<![Vv]ersion[:=].)(?<![Vv]ersion: .)(?<![Vv]ersion\": \".)(?<!==.)"
_IPV4 = re.compile(rf"{_OCTET}(?:\.{_OCTET}){{3}}")
# The shortest address that names a network has a full first group, as in fe80::1. Others are mostly code,
# such as a[1::2] or Add::Face.
_NAMES_A_HOST = re.compile(r"(?=.*\d)(?:[0-9a-f]{4}:|::ffff:|64:ff9b:|(?:[0-9a-f]*:){4})", re.IGNORECASE)


def _ipv4_length(written: str) -> int:
    return len(written) if _IPV4.fullmatch(written) else 0


def _ipv6_length(written: str) -> int:
    if not _NAMES_A_HOST.match(written) or ("::" not in written and written.count(":") < 6):
        return 0
    # What follows the last colon may be a port, or nothing if the colon is punctuation.
    for address in (written, written.rpartition(":")[0]):
        try:
            ipaddress.IPv6Address(address)
        except ValueError:
            continue
        return len(address)
    return 0


class _Ipv6Rule(Rule):
    """Skips to a double colon or to six close ones, because many words start with a hex digit."""

    _COLONS = re.compile(r":(?::|(?:[0-9A-Fa-f]{1,4}:){5})")
    # An address begins at most this far before the first of those colons: it has up to eight groups.
    _BEFORE = 40

    def _search_window(self, text: str, start: int, stop: int, end: int) -> Span | None:
        while start < stop and (colons := self._COLONS.search(text, start, end)):
            near = min(stop, colons.start() + self._BEFORE)
            start = max(start, colons.start() - self._BEFORE)
            if span := super()._search_window(text, start, near, near + self._compiled[2] + 1):
                return span
            start = near
        return None


IP_RULES = (
    Rule(
        rf"{first('[0-9]')}(?<!\d\..){_NOT_A_VERSION}\d{{0,2}}(?:\.\d{{1,3}}){{3}}(?![A-Za-z0-9]|\.\d)",
        _ipv4_length,
        shape=Shape(r"\.0{1,3}\.0{1,3}\.0{1,3}(?![a0]|\.0)", ".0"),
    ),
    _Ipv6Rule(
        r"(?<![A-Za-z0-9])(?<!::)(?<!\b[0-9A-Fa-f]{2}:)(?<!\b[0-9A-Fa-f]{4}:)(?<!\b\d:)"
        r"(?:[0-9A-Fa-f]{0,4}:){2,8}(?:\d{1,3}(?:\.\d{1,3}){3}|[0-9A-Fa-f]{0,5})(?![A-Za-z0-9])",
        _ipv6_length,
    ),
)

_WORD = "[A-Za-z0-9]"
_URL_SAFE = "[A-Za-z0-9_-]"
_KEYS = (
    rf"sk-{_URL_SAFE}{{20,256}}",  # OpenAI, Anthropic, OpenRouter and DeepSeek
    rf"sk_(?:live|test)_{_WORD}{{16,256}}",  # Stripe
    rf"rk_(?:live|test)_{_WORD}{{16,256}}",
    rf"whsec_{_WORD}{{24,128}}",
    r"A[KS]IA[A-Z0-9]{16}(?![A-Za-z0-9])",  # AWS
    rf"AIza{_URL_SAFE}{{35,64}}",  # Google
    rf"GOCSPX-{_URL_SAFE}{{28,64}}",
    rf"ya29\.{_URL_SAFE}[A-Za-z0-9._-]{{20,2048}}{_URL_SAFE}",
    rf"gh[pousr]_{_WORD}{{30,255}}",  # GitHub
    r"github_pat_\w{22,255}",
    rf"glpat-{_URL_SAFE}{{20,128}}",  # GitLab
    rf"gsk_{_WORD}{{40,128}}",  # Groq
    r"x(?:ox[abeprs]|app)-[A-Za-z0-9-]{10,256}",  # Slack
    rf"xai-{_WORD}{{40,128}}",  # xAI
    rf"hf_{_WORD}{{30,64}}",  # Hugging Face
    rf"r8_{_WORD}{{30,64}}",  # Replicate
    rf"pplx-{_WORD}{{40,64}}",  # Perplexity
    rf"npm_{_WORD}{{36,64}}",
    rf"pypi-AgE{_URL_SAFE}{{50,512}}",
    rf"SG\.{_URL_SAFE}{{22}}\.{_URL_SAFE}{{43}}",  # SendGrid
    r"shp(?:at|ca|pa|ss)_[0-9a-f]{32}",  # Shopify
    r"do[opr]_v1_[0-9a-f]{64}",  # DigitalOcean
    rf"eyJ{_URL_SAFE}{{8,1024}}\.{_URL_SAFE}{{2,4096}}\.{_URL_SAFE}{{0,1024}}",  # JSON Web Tokens
)
_KEY_START = first(f"[{''.join(sorted({key[0] for key in _KEYS}))}]", not_after=_URL_SAFE)
_KEY_RESTS = "|".join(f"(?<={key[0]}){key[1:]}" for key in _KEYS)
_PLAIN_WORDS = re.compile(r"sk(?:-[a-z]{1,16}|-\d{1,4})+-?")


def _key_length(written: str) -> int:
    return 0 if _PLAIN_WORDS.fullmatch(written) else len(written)


_PRIVATE_KEY = r"[A-Z0-9 ]{0,16}PRIVATE KEY(?: BLOCK)?-----"
_LINE_BREAK = r"(?:\s|\\[rn]){0,24}"
API_KEY_RULES = (
    # The lookahead turns away ordinary words before each prefix is tried on them.
    Rule(rf"{_KEY_START}(?=[a-z0-9]{{0,5}}[_A-Z-]|a29)(?:{_KEY_RESTS})", _key_length),
    # An RSA key of 8,192 bits takes 6,400 characters. A key that is cut short has no last line.
    Rule(
        rf"-----BEGIN {_PRIVATE_KEY}"
        rf"(?:{_LINE_BREAK}(?:Proc-Type|DEK-Info|Version|Comment): [^\r\n\\]{{1,80}}[\r\n\\][rn]?){{0,2}}"
        rf"{_LINE_BREAK}[A-Za-z0-9+/]{{16}}[A-Za-z0-9+/=\s\\]{{0,7000}}(?:-----END {_PRIVATE_KEY})?"
    ),
)

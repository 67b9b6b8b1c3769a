"""Email addresses."""

import re

from .logins import PATH_REACH, UNFINISHED_PATH, is_login
from .rule import Rule, Span

# Scripts that put spaces between words. In Chinese, Japanese or Thai an address has no visible start, so
# all prose would have to wait; Korean joins particles to an address's end.
_OTHER_LETTERS = r"\xc0-\xd6\xd8-\xf6\xf8-\u060b\u0620-\u0963\u0970-\u0dff\u10a0-\u10ff\u1e00-\u1fff"
_LETTERS = rf"A-Za-z{_OTHER_LETTERS}"
_LABEL = rf"[{_LETTERS}0-9_\u0e00-\u0e7f\u3041-\u30ff\u4e00-\u9fff\uac00-\ud7a3-]"
_UNSPACED_ENDINGS = "中国|中國|香港|台湾|台灣|公司|网络|日本|コム|みんな|한국|ไทย"
_LONGEST_LOCAL_PART = 64  # RFC 5321 sets this limit.
# An apostrophe counts only inside a name, since one in front is a quotation mark. Markdown puts a
# backslash before an underscore or the @. These patterns read the text backwards.
_LOCAL_PART = rf"[{_LETTERS}0-9._%+-]|(?<=[{_LETTERS}])'(?=[{_LETTERS}])|(?<=_)\\|\A\\"
# Signs alone are no name. They are the mark of a line in a diff, as in +@app.route.
_LOCAL_PART_REVERSED = re.compile(
    rf"(?=[\\._%+-]*[{_LETTERS}0-9])(?:{_LOCAL_PART}){{1,{_LONGEST_LOCAL_PART}}}"
)
_UNFINISHED_REVERSED = re.compile(rf"'?(?:[{_LETTERS}0-9._%+'-]|(?<=_)\\|\A\\){{0,{_LONGEST_LOCAL_PART}}}")
_AT = r"[@%](?:(?<=@)|(?<=%)(?:25)?40)"
# None of these is a top-level domain. Some endings of files are, such as md, py, sh and zip.
_FILE_ENDING = re.compile(
    r"avif|bmp|[cm]?jsx?|s?css|csv|gif|t?gz|heic|html?|ico|jar|jpe?g|json|lock|log|pdf|png|service|socket|svg"
    r"|tar|tiff?|timer|toml|tsx?|txt|wasm|webp|whl|xml|ya?ml"
    r"|conf|diff|mount|patch|slice|woff",
    re.IGNORECASE,
)
# A file may be named after an address, as in kim@example.org.pdf or kim@example.org_2024.pdf.
_HOST_IN_FILE_NAME = re.compile(r".*\.(?:com|org|net|edu|gov|[a-z]{2}(?<!js|ts|gz))(?=[._-])", re.IGNORECASE)
_VERSION_OR_SCALE = re.compile(
    r"@(?:v?\d+\.\d+\.[\dx]+(?:[-._]|\Z)|(?:v?\d+\.[\dx]+[-._a-z]|[1-4](?:\.\d+)?x[-._])(?!com|net|org|io))"
)
# Code multiplies matrices with an @, as in x@self.weight. A domain with a usual ending is never taken for it.
_USUAL_ENDING = re.compile(
    r"[a-z]{2}|com|org|net|edu|gov|mil|int|info|biz|app|dev|example|test|invalid|local|internal|corp",
    re.IGNORECASE,
)
_OWNERS = frozenset(["self", "cls", "this", "np", "jnp", "numpy", "torch", "tf", "scipy"])
# None of these is a top-level domain.
_ATTRIBUTES = frozenset(
    ["weight", "weights", "bias", "values", "transpose", "reshape", "view", "grad", "coef"]
)


def _is_code(preceding: str, name: str, domain: str, following: str) -> bool:
    owner, *_, ending = domain.split(".") if "." in domain else ("", "")
    if not (ending.isascii() and ending.isalpha()) or _USUAL_ENDING.fullmatch(ending):
        return False
    # A package or an action has a version or a branch here, as in actions/checkout@v4.beta.
    if preceding == "/" or owner.removeprefix("v").isdigit():
        return True
    # Kotlin names an outer object as this@Outer.
    if owner in _OWNERS or ending in _ATTRIBUTES or (name == "this" and owner[0].isupper()):
        return True
    # An address may have any one of these signs.
    return (len(name) == 1) + (len(owner) == 1) + (following in ("(", "[")) > 1


def _domain_length(domain: str) -> int:
    is_file = _FILE_ENDING.fullmatch(domain.rpartition(".")[2])
    if is_file and domain.count(".") > 1 and (host := _HOST_IN_FILE_NAME.match(domain)):
        return host.end()
    return 0 if is_file or _VERSION_OR_SCALE.match(domain) else len(domain)


class EmailRule(Rule):
    """Searches for the domain and reads backwards from it, since nearly every word could be a local part."""

    def __init__(self) -> None:
        ending = rf"(?:xn--[a-z0-9-]{{2,24}}|[{_LETTERS}]{{2,24}}|{_UNSPACED_ENDINGS})"
        address = r"\[(?:[0-9.]{7,15}|IPv6:[0-9A-Fa-f:.]{2,45})\]"
        super().__init__(rf"{_AT}(?:(?:{_LABEL}{{1,63}}\.){{1,8}}{ending}|{address})", _domain_length)

    def search(self, text: str, start: int) -> Span | None:
        at = start
        while domain := super().search(text, at):
            at, end = domain
            local_part = _LOCAL_PART_REVERSED.match(_reversed_before(text, at))
            name, following = local_part[0][::-1] if local_part else "", text[end : end + 1]
            preceding = text[max(0, at - len(name) - 1) : at - len(name)]
            is_address = name and at > start and not _is_code(preceding, name, text[at + 1 : end], following)
            if is_address and not is_login(text, at - len(name), at, end):
                return max(start, at - len(name)), end
            at += 1
        return None

    def unfinished_from(self, text: str, start: int) -> int:
        at = super().unfinished_from(text, start)
        if path := UNFINISHED_PATH.search(text, max(start, len(text) - PATH_REACH)):
            host = super().unfinished_from(text[: path.start()], start)
            at = min(at, host) if host < path.start() else at
        local_part = _UNFINISHED_REVERSED.match(_reversed_before(text, at))
        return max(start, at - local_part.end()) if local_part else at


def _reversed_before(text: str, index: int) -> str:
    return text[max(0, index - _LONGEST_LOCAL_PART - 1) : index][::-1]


EMAIL_RULES = (EmailRule(),)

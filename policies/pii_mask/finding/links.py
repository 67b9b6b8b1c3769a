"""Signed links. A change to any part of one breaks its signature, so no value in it is masked."""

import re

# A link with an AWS session token has about 2,000 characters. Of a longer one, only this many are read.
LONGEST_LINK = 4096

_IN_LINK = r"[!#-&(-;=?-\[\]-_a-z{-~]"
_OPEN_LINK = re.compile(rf"{_IN_LINK}*\Z")
# After the signature, a comma or a bracket ends the link, since an address may follow it in a CSV row.
_IN_PARAMETER = r"[\w.~%+/=:@*!$-]"
# These name the signatures of S3 and its kin, Google Cloud, CloudFront, Azure, Akamai and Supabase.
_SIGNED = re.compile(
    rf"://(?:(?!://){_IN_LINK})*?[?&;~](?:(?:[a-z-]{{0,16}}signature|sig|hmac)=|token=eyJ){_IN_PARAMETER}{{6,}}"
    rf"(?:&(?:amp;)?{_IN_PARAMETER}*)*",
    re.ASCII | re.IGNORECASE,
)


def open_link_from(text: str, end: int) -> int:
    """Where the link that runs up to `end` has its `://`, or `end` if there is none."""
    start = text.rfind("://", max(0, end - LONGEST_LINK), end)
    return start if start >= 0 and _OPEN_LINK.match(text, start, end) else end


class SignedLinks:
    """The signed links of one text. Asked about values in order, it reads each link once."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._start = self._end = -1

    def cover(self, index: int) -> bool:
        start = self._text.rfind("://", max(0, index - LONGEST_LINK), index)
        if start != self._start:
            link = _SIGNED.match(self._text, start, start + LONGEST_LINK) if start >= 0 else None
            self._start, self._end = start, link.end() if link else -1
        return index < self._end

"""Lets a model's thinking go back to the provider exactly as it was signed.

Whatever the policy changes in thinking becomes a *mark*, from which the next request gets the signed text:

    <EMAIL_1=ada@example.com>     a placeholder with its value, which so keeps its number in a trimmed history
    <SEALED_...=***************>  a value that the model wrote, encrypted

So no block has to be trusted for its signature. A bare value in one is swapped like any other.

Encrypted thinking has placeholders that cannot be marked. For each signature, a note says how its request was
numbered, which shows when a later request numbers otherwise.
"""

import base64
import hashlib
import hmac
import re
from collections.abc import Iterator
from itertools import chain
from urllib.parse import quote, unquote

from ..masking.placeholders import MARK, Issuer
from .memory import Memory

_SEALED = "SEALED_"
_TAG_BYTES = 10
_UNSAFE = re.compile(r'[<>%"\\\x00-\x1f]')
# `data` is Anthropic's redacted thinking, or OpenRouter's. The ids name what a provider made and has kept.
# A search for each literal is several times quicker than one for them all.
_SIGNATURES = [
    re.compile(key + rb'"\s*:\s*"(?=' + start + rb"[A-Za-z0-9+/_.\\-]{4})")
    for key, start in (
        *(
            (key, b"")
            for key in (b"ignature", b"encrypted_content", b"redactedContent", b'"data', b"file_id")
        ),
        (b'"id', b"(?:rs|audio)_"),
    )
]
_NOT_ALPHANUMERIC = re.compile(rb"\\u00..|[^A-Za-z0-9]")
# This much of a signature's end identifies it.
_SIGNATURE_BYTES = 256


class Sealer:
    """Stands in for an `Issuer` in thinking. It encrypts as SIV does, with a value's HMAC as the nonce."""

    def __init__(self, memory: Memory, mask: str | None) -> None:
        """Without a `mask`, a mark shows its value."""
        self._memory, self._mask = memory, mask

    def issue(self, kind: str, value: str) -> str:
        tag = self._memory.digest("seal", value)[:_TAG_BYTES]
        sealed = base64.b32encode(tag + self._cipher(tag, value.encode(errors="surrogatepass")))
        return mark(_SEALED + sealed.decode().rstrip("="), self._mask * len(value) if self._mask else value)

    def open(self, name: str) -> str | None:
        """Return the value, or None if it was not sealed with this key."""
        text = name.removeprefix(_SEALED)
        try:
            sealed = base64.b32decode(text + "=" * (-len(text) % 8))
            tag = sealed[:_TAG_BYTES]
            value = self._cipher(tag, sealed[_TAG_BYTES:]).decode(errors="surrogatepass")
        except ValueError:
            return None
        return value if hmac.compare_digest(tag, self._memory.digest("seal", value)[:_TAG_BYTES]) else None

    def _cipher(self, tag: bytes, data: bytes) -> bytes:
        stream = hashlib.shake_256(self._memory.digest("cipher", tag.hex())).digest(len(data))
        return bytes(one ^ other for one, other in zip(data, stream, strict=True))


def mark(name: str, shown: str) -> str:
    return f"<{name.strip('<>')}={_UNSAFE.sub(lambda unsafe: quote(unsafe[0]), shown)}>"


def read_marks(texts: Iterator[str], sealer: Sealer, issuer: Issuer | None) -> dict[str, str]:
    """Return the signed text of each mark, and pin the placeholders among them."""
    signed = {}
    marks = {each[0]: each.groups() for text in texts for each in MARK.finditer(text)}
    for whole, (name, shown) in marks.items():
        if name.startswith(_SEALED) and (value := sealer.open(name)):
            signed[whole] = value
        elif issuer and (placeholder := issuer.pin(name, unquote(shown))):
            signed[whole] = placeholder
    return signed


def signatures(data: bytes) -> Iterator[str]:
    """Clients write base64 in either alphabet, so only the letters and digits of a signature count."""
    for found in chain.from_iterable(pattern.finditer(data) for pattern in _SIGNATURES):
        end = data.find(b'"', found.end())
        tail = data[max(found.end(), end - 2 * _SIGNATURE_BYTES) : end]
        yield _NOT_ALPHANUMERIC.sub(b"", tail)[-_SIGNATURE_BYTES:].decode()

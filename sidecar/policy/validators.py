"""The headers that describe a body's exact bytes, and the requests for a part of those bytes.

Once a body has changed, its digests would fail the receiver's check, and its ETag would let a cache join
ranges of two different bodies. A digest of the original also lets a client test guesses at what was masked.
They are removed and not renewed, since a new digest would vouch for bytes that nobody has verified.
"""

import mimetypes
import re
from collections.abc import Iterable
from functools import cache

from .messages import Request, Response
from .refusals import Refuse

# Vendors name these alike: x-amz-checksum-crc32, x-amz-content-sha256, x-goog-hash, x-ms-content-crc64.
# A name with `want` asks about the other side's body, and so stays true.
_OF_THE_BYTES = re.compile(
    r"etag|accept-ranges|digest|(?!.*want-).*(?:content|repr|unencoded|identity)-digest|x-goog-hash"
    r"|x-(?:.*-)?(?:content|body)-(?:md5|sha-?\d+|crc\w+|hash)|content-md5"
    r"|(?:x|oc)-(?:.*-)?checksum(?!-mode)(?:-.*)?"
)
_MEDIA_TYPE = re.compile(
    r"(?:audio|video|font)/|image/(?!svg)|application/(?:pdf|zip|gzip|grpc|(?:x-)?protobuf|octet-stream)"
)
# OpenAI serves a video as /v1/videos/ID/content, which has no extension.
_MEDIA_FOLDER = re.compile(r"/(?:video|audio|image)s?/")


@cache
def _types_by_extension() -> dict[str, str]:
    """Python's own table, which unlike the machine's is the same everywhere. Making it takes milliseconds."""
    return mimetypes.MimeTypes().types_map[True]


def validators_in(names: Iterable[str]) -> list[str]:
    """Those of these lower-case header names that hold only for the body as it was sent."""
    return [name for name in names if _OF_THE_BYTES.fullmatch(name)]


def drop_validators(message: Request | Response) -> None:
    """One that the policy has set itself is taken to be for the new body."""
    headers = message.headers
    for name in validators_in(headers._sent):
        headers._edits.setdefault(name, None)


def is_media_type(content_type: str) -> bool:
    return _MEDIA_TYPE.match(content_type) is not None


def ask_for_whole_text(request: Request) -> None:
    """A client could read in slices what a policy would find in the whole, so only media keeps its range.

    The client's word decides nothing here but whether to try: `refuse_sliced_text` judges the answer.
    """
    headers = request.headers
    if not headers.all("range"):
        return
    path = request.path.lower()
    if not (
        is_media_type(headers.get("accept", ""))
        or headers.get("sec-fetch-dest") in ("audio", "video")
        or is_media_type(_types_by_extension().get(path[path.rfind(".") :], ""))
        or _MEDIA_FOLDER.search(path)
    ):
        del headers["range"], headers["if-range"]


def refuse_sliced_text(response: Response) -> None:
    """Some APIs answer 206 for a page of a list, whose unit is not bytes and whose body is whole."""
    if response.status != 206 or is_media_type(response.content_type):
        return
    if "bytes" in response.request_headers.get("range", "").lower():
        raise Refuse(416, "A part of this response cannot be checked. Ask without a range.")


def may_stream(response: Response) -> bool:
    """The gateway's rule for handing a response over in chunks, after its headers have gone."""
    is_chunked = "chunked" in response.headers.get("transfer-encoding", "").lower()
    return is_chunked or response.content_type.startswith("text/event-stream")

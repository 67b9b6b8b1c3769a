"""What the library does about validators, ranges and `content-encoding: identity`, for every policy."""

import pytest

from sidecar.testing import HttpRequest, HttpResponse

STALE = "etag content-md5 digest content-digest repr-digest accept-ranges x-goog-hash x-ms-content-crc64"
STALE += " x-amz-checksum-crc32 x-amz-sdk-checksum-algorithm x-amz-content-sha256"
KEPT = ["want-content-digest", "x-amz-checksum-mode", "if-match", "last-modified"]
HEADERS = dict.fromkeys([*STALE.split(), *KEPT], "a")
SHOUT = """
class Shout(Policy):
    def request_body(self, request):
        request.body = request.body.upper()

    def response_body(self, response):
        response.body = response.body.upper()

    async def stream(self, events):
        async for event in events.words():
            yield event.rewrite(str.upper)
"""


@pytest.mark.parametrize(("body", "left"), [(b"quiet", KEPT), (b"LOUD", HEADERS)])
def test_only_a_changed_body_loses_its_validators(load, body, left):
    result = load(SHOUT).send(HttpRequest("PUT", "/", HEADERS, body), HttpResponse(200, HEADERS, body))
    assert set(result.request.headers) - {"accept-encoding"} == set(result.response.headers) == set(left)


def test_a_stream_loses_them_before_it_starts(load):
    result = load(SHOUT).send(response=HttpResponse(200, HEADERS), response_chunks=[b"one ", b"two"])
    assert set(result.response.headers) == set(KEPT)


def test_a_policy_may_renew_one(load):
    source = """
    @policy(body=True)
    def renew(response):
        response.json["a"], response.headers["etag"] = 1, "new"
    """
    headers = load(source).send(response=HttpResponse(200, HEADERS, b"{}")).response.headers
    assert headers["etag"] == ["new"] and "digest" not in headers


@pytest.mark.parametrize(
    ("path", "keeps"), [("/people.csv", False), ("/a.mp4", True), ("/videos/1/content", True)]
)
def test_only_a_request_for_media_keeps_its_range(load, path, keeps):
    sent = load(SHOUT).send(HttpRequest("GET", path, {"range": "bytes=1-", "if-range": "a"})).request.headers
    assert ("range" in sent) == ("if-range" in sent) == keeps


@pytest.mark.parametrize(("kind", "status"), [("text/csv", 416), ("video/mp4", 206)])
def test_a_slice_of_text_is_refused_whatever_the_client_claims(load, kind, status):
    request = HttpRequest("GET", "/people.csv", {"range": "bytes=1-", "accept": "video/mp4"})
    assert (
        load(SHOUT).send(request, HttpResponse(206, {"content-type": kind}, b"im@")).response.status == status
    )


@pytest.mark.parametrize("coding", ["identity", " Identity ", "identity, IDENTITY", ["identity"] * 2, ""])
def test_identity_is_no_coding(load, coding):
    response = HttpResponse(200, {"content-type": "text/plain", "content-encoding": coding})
    assert (
        load(SHOUT).send(response=response, response_chunks=[b"Hel", b"lo ", b"you"]).response.body
        == b"HELLO YOU"
    )

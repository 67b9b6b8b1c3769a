"""Media larger than max_body_bytes passes policies that read only text, and text beside it is checked."""

import base64
import contextlib
import gzip
import json
import random

import pytest

from sidecar.envoy.media import Media
from tests.proxy.running import start_proxy
from tests.support.envoy import Backend

LIMIT = 1 << 20
NOISE = random.Random(0).randbytes(LIMIT * 3 // 2)
VIDEO = b"\0\0\0\x18ftypmp42" + NOISE
BASE64 = base64.b64encode(NOISE).decode()
ADDRESS = "kim@example.org"
JSON, FORM = {"content-type": "application/json"}, {"content-type": "multipart/form-data; boundary=Edge"}
MASK = {"name": "pii-mask", "params": {"mask_request": True}}
CHAINS = {
    "mask": [MASK],
    "streams": [MASK, {"name": "text-moderation", "params": {"responses": "stream"}}],
    "buffers": [MASK, {"name": "text-moderation", "params": {"responses": "buffer"}}],
    "schema": [MASK, {"name": "json-schema", "params": {"schema": {}, "response": {"schema": {}}}}],
}


def chat(text, url=f"data:image/png;base64,{BASE64}"):
    content = [{"type": "image_url", "image_url": {"url": url}}, {"type": "text", "text": text}]
    return json.dumps({"model": "m", "messages": [{"role": "user", "content": content}]}).encode()


def form(file, text):
    head = b"--Edge\r\nContent-Disposition: form-data; name="
    file = b'%b"file"; filename="a.mp4"\r\nContent-Type: video/mp4\r\n\r\n%b\r\n' % (head, file)
    return file + b'%b"prompt"\r\n\r\n%b\r\n--Edge--\r\n' % (head, text.encode())


def embeddings(vector, count, **options):
    data = [{"object": "embedding", "index": n, "embedding": vector} for n in range(count)]
    return json.dumps({"object": "list", "data": data, "model": "m", "note": ADDRESS}, **options).encode()


VECTOR = [round((n % 997 - 498) / 9973, 9) for n in range(3072)]
ANSWERS = {
    "numbers": embeddings(VECTOR, 40),
    "indented": embeddings(VECTOR, 24, indent=2),
    "base64": embeddings(BASE64[:16384], 100),
    "image": json.dumps(
        {"created": 1, "data": [{"b64_json": BASE64 * 2, "revised_prompt": ADDRESS}]}
    ).encode(),
}


def pieces(data, size=50_001):
    return [data[at : at + size] for at in range(0, len(data), size)]


@pytest.fixture(scope="module")
def send(tmp_path_factory):
    routes = tmp_path_factory.mktemp("media") / "routes.json"
    listed = [
        {"name": name, "match": {"prefix": f"/{name}"}, "policies": each} for name, each in CHAINS.items()
    ]
    routes.write_text(json.dumps({"routes": listed}))
    backend = Backend()
    with start_proxy(routes, f"http://127.0.0.1:{backend.port}", "--max-body-bytes", LIMIT) as proxy:

        def send(path, body=None, headers=(), answer=(200, JSON, b"{}")):
            """Returns the client's response, with its `body` and what the backend `got`. A list is chunks."""
            got = []

            def respond(visit):
                got.append((visit.read(), visit.headers))
                if isinstance(answer[2], bytes):
                    return visit.reply(*answer)
                visit.begin(*answer[:2])
                for chunk in answer[2]:
                    visit.write(chunk)
                visit.end()

            backend.respond = respond
            with proxy.connect() as connection:
                with contextlib.suppress(ConnectionError):  # A refusal may come before the body is sent.
                    connection.request("POST" if body else "GET", path, body, dict(headers))
                response = connection.getresponse()
                response.body, response.got = response.read(), got
                return response

        yield send
    backend.remove()


@pytest.mark.parametrize("route", ["mask", "buffers"])
@pytest.mark.parametrize("cut", [bytes, pieces])
def test_a_video_passes_both_ways(send, route, cut):
    kind = {"content-type": "video/mp4"}
    response = send(f"/{route}", cut(VIDEO), kind, (200, kind | {"etag": '"a"'}, cut(VIDEO)))
    assert (response.status, response.headers["etag"]) == (200, '"a"')
    assert response.body == VIDEO and response.got[0][0] == VIDEO


def test_a_range_of_a_video_passes(send):
    headers = {"content-type": "video/mp4", "content-range": f"bytes 12-{len(VIDEO) - 1}/{len(VIDEO)}"}
    response = send("/mask/videos/one/content", None, {"range": "bytes=12-"}, (206, headers, NOISE))
    assert (response.status, response.got[0][1]["range"]) == (206, "bytes=12-")
    assert response.body == NOISE


@pytest.mark.parametrize(
    ("route", "cut"), [("buffers", bytes), ("streams", pieces), ("streams/v1/embeddings", pieces)]
)
@pytest.mark.parametrize("name", ANSWERS)
def test_a_large_answer_is_whole_but_for_what_is_masked(send, route, cut, name):
    response = send(f"/{route}", answer=(200, JSON | {"etag": '"a"'}, cut(ANSWERS[name])))
    before, after = ANSWERS[name].split(ADDRESS.encode())
    assert (response.status, response.headers["etag"]) == (200, None)
    assert response.body.startswith(before) and response.body.endswith(after)
    assert ADDRESS.encode() not in response.body


def test_a_whole_answer_in_chunks_is_refused_with_a_status(send):
    answer = json.dumps(
        {"choices": [{"message": {"role": "assistant", "content": "I will kill you"}}]}
    ).encode()
    assert (
        send("/streams/v1/chat/completions", chat("hi", ""), JSON, (200, JSON, pieces(answer, 9))).status
        == 422
    )
    # An array is a stream, whose status has gone before its events are judged.
    response = send("/streams/v1/chat/completions", chat("hi", ""), JSON, (200, JSON, [b"[", answer, b"]"]))
    assert response.status == 200 and b"kill" not in response.body


def test_a_compressed_answer_is_sifted_too(send):
    answer = 200, JSON | {"content-encoding": "gzip"}, gzip.compress(ANSWERS["image"], 1)
    [image] = json.loads(gzip.decompress(send("/mask", answer=answer).body))["data"]
    assert image["b64_json"] == BASE64 * 2 and image["revised_prompt"] != ADDRESS


@pytest.mark.parametrize(
    ("write", "headers", "media"),
    [
        (chat, JSON, BASE64.encode()),
        (lambda text: chat(text, BASE64[:800_000]), JSON, BASE64[:800_000].encode()),
        (lambda text: form(VIDEO, text), FORM, VIDEO),
        (lambda text: pieces(form(VIDEO, text)), FORM, VIDEO),
    ],
    ids=["inline", "inline within the limit", "form", "form in chunks"],
)
def test_text_beside_media_is_masked_and_judged(send, write, headers, media):
    [(body, seen)] = send("/streams", write(f"Write to {ADDRESS}"), headers | {"content-md5": "x"}).got
    assert media in body and ADDRESS.encode() not in body and "content-md5" not in seen
    refused = send("/streams", write("I will kill you"), headers)
    assert (refused.status, refused.got) == (422, [])


TEXT = f"Write to {ADDRESS} today. ".encode() * 50_000


@pytest.mark.parametrize(
    ("route", "body", "headers"),
    [
        ("mask", TEXT, {"content-type": "video/mp4"}),
        ("mask", VIDEO[:5000] + TEXT, {"content-type": "video/mp4"}),
        ("mask", form(TEXT, "hello"), FORM),
        ("mask", chat(BASE64, "https://example.org/a.png"), JSON),
        ("mask", chat("hello", "data:image/png;base64," + base64.b64encode(TEXT).decode()), JSON),
        ("schema", chat("hello"), JSON),
    ],
    ids=["label", "magic", "file", "in a prompt", "encoded", "a policy reads media"],
)
def test_what_is_no_media_must_fit(send, route, body, headers):
    response = send(f"/{route}", body, headers)
    assert (response.status, response.got) == (413, [])


def test_a_large_text_response_is_refused_whatever_its_label(send):
    assert send("/buffers", answer=(200, {"content-type": "video/mp4"}, TEXT)).status == 502


@pytest.mark.parametrize("size", [61, 1441, 4099, 70_001])
@pytest.mark.parametrize(
    ("body", "headers"),
    [
        (chat("end", BASE64[:200_001]), JSON),
        (form(VIDEO[:200_000], "end"), FORM),
        (embeddings(VECTOR, 3), JSON),
    ],
    ids=["inline", "form", "numbers"],
)
def test_media_comes_back_however_the_body_is_cut(body, headers, size):
    media = Media(body, headers["content-type"])
    rest = b"".join(media.cut(each, False) for each in pieces(body, size)) + media.cut(b"", True)
    assert size < 4000 or len(rest) < len(body) / 10
    assert rest.endswith(body[-20:])
    restored = [part for each in pieces(rest, 7) for part in media.restore(each, False)]
    assert b"".join([*restored, *media.restore(b"", True)]) == body

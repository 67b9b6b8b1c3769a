"""pii-mask on uploads, forms and tables."""

import base64
import json
import re
from pathlib import Path

import pytest

from sidecar.testing import Harness, HttpRequest, HttpResponse

TABLE = 'name;Phone 1 - Value;SSN;order\r\nZoë;2125550188;"123456789";2125550177\r\n'
MASKED = 'name;Phone 1 - Value;SSN;order\r\nZoë;**********;"*********";2125550177\r\n'
SOUND = b"RIFF\x24\x10\0\0WAVEfmt kim@example.org" + bytes(range(256))


@pytest.fixture(scope="module")
def mask():
    with Harness(Path(__file__).parents[2] / "policies/pii_mask", {"mask_request": True}) as harness:
        yield harness


def post(mask, body, content_type):
    return mask.send(HttpRequest("POST", "/", {"content-type": content_type}, body))


@pytest.mark.parametrize("codec", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_heading_says_what_a_number_is(mask, codec):
    data, headers = TABLE.encode(codec), {"content-type": "text/csv"}
    whole = mask.send(response=HttpResponse(200, headers, data))
    streamed = mask.send(response=HttpResponse(200, headers), response_chunks=[data[:-15], data[-15:]])
    assert whole.response.body == streamed.response.body == MASKED.encode(codec)


def untagged(body):
    return re.sub(rb"_[A-Z]{10}_1", b"_1", body)


def test_a_form_stays_a_form(mask):
    sent = post(mask, b"phone=2125550188&text=to+kim%40example.org+now", "application/x-www-form-urlencoded")
    assert untagged(sent.request.body) == b"phone=%3CPHONE_1%3E&text=to+%3CEMAIL_1%3E+now"


def test_an_upload_keeps_its_media_and_a_damaged_one_is_refused(mask):
    part = b"--E\r\nContent-Disposition: form-data; name=%b\r\n\r\n%b\r\n"
    body = part % (b"a; filename=a.wav", SOUND) + part % (b"phone", b"2125550188") + b"--E--\r\n"
    sent = post(mask, body, "multipart/form-data; boundary=E")
    assert untagged(sent.request.body) == body.replace(b"2125550188", b"<PHONE_1>")
    assert post(mask, body[:-7], "multipart/form-data; boundary=E").response.status == 400


def test_a_table_inside_a_prompt_has_its_headings_too(mask):
    def prompt(table):
        file = {"file_data": "data:text/csv;base64," + base64.b64encode(table.encode("cp1252")).decode()}
        parts = [{"type": "text", "text": f"Sort this:\n{table}"}, {"type": "file", "file": file}]
        return {"messages": [{"role": "user", "content": parts}]}

    sent = post(mask, json.dumps(prompt(TABLE)).encode(), "application/json").request.body
    assert json.loads(sent) == prompt(
        TABLE.replace("2125550188", "<PHONE_1>").replace("123456789", "<SSN_1>")
    )

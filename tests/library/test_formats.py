"""Uploads, forms and tables, in the code pages that people save."""

import codecs
import csv
import io
import json
from urllib.parse import parse_qsl, urlencode

import pytest

from sidecar.llm import read_request
from sidecar.policy.llm.tables import TableReader

FORM, UPLOAD = "application/x-www-form-urlencoded", "multipart/form-data; boundary=Edge"
SOUND = b"RIFF\x24\x10\0\0WAVEfmt " + bytes(range(256)) * 4
ROWS = [["name", "phone", "note"], ["Zoë", "2125550188", 'a, "b";\r\nc'], ["Lee", "2125550189", "1,5"]]


def upload(*parts):
    each = b"--Edge\r\nContent-Disposition: form-data; %b\r\n\r\n%b\r\n"
    return b"".join(each % part for part in parts) + b"--Edge--\r\n"


def table(rows, separator=","):
    out = io.StringIO()
    csv.writer(out, delimiter=separator).writerows(rows)
    return out.getvalue()


def replaced(data, content_type, old, new):
    return read_request(data, content_type=content_type).rewrite(lambda piece: piece.text.replace(old, new))


@pytest.mark.parametrize("content_type", [UPLOAD, "", "application/json", "multipart/mixed; boundary=x"])
def test_an_upload_has_its_text_rewritten_and_its_media_kept(content_type):
    def body(name):
        return upload(
            (b'name="model"', b"whisper-1"),
            (b'name="file"; filename="%b.wav"' % name.encode(), SOUND + b"Kim"),
            (b'name="prompt"', f"It is {name}".encode()),
            (
                b'name="a"; filename="a.txt"\r\nContent-Length: %d' % (len(name) + 2),
                f"{name} é".encode("cp1252"),
            ),
            (b'name="b"; filename="b.csv"\r\nContent-Type: image/png', f"who\n{name}\n".encode("utf-16")),
            (b'name="c"; filename="c.jsonl"', b'{"text": "%b"}\n' % name.encode()),
        )

    assert replaced(body("Kim"), content_type, "Kim", "Noël") == body("Noël")
    read = read_request(body("Kim"), content_type=content_type)
    assert read.model == "whisper-1" and len(read.source) < len(SOUND)


def test_an_upload_that_is_not_strict_is_one_text_or_unreadable():
    loose = upload((b'name="a"', b"Kim")).replace(b"\r\n", b"\n")
    assert replaced(loose, UPLOAD, "Kim", "Lee") == loose.replace(b"Kim", b"Lee")
    encoded = upload((b'name="a"\r\nContent-Transfer-Encoding: base64', b"S2lt"))
    for data in (encoded, upload((b'name="a"', SOUND))[:-9]):
        assert read_request(data, content_type=UPLOAD).unreadable


@pytest.mark.parametrize("content_type", [FORM, "text/plain", ""])
@pytest.mark.parametrize("codec", ["utf-8", "cp1252"])
def test_a_form_is_decoded(content_type, codec):
    data = b"a=%7e&" + urlencode({"text": "Zoë & Kim", "Kim 2": ""}, encoding=codec).encode()
    new = replaced(data, content_type, "Kim", "é=+&%")
    assert new.startswith(b"a=%7e&")
    assert parse_qsl(new.decode(), True, encoding=codec)[1] == ("text", "Zoë & é=+&%")
    assert b"Kim" not in new


@pytest.mark.parametrize("content_type", [FORM, "text/csv", UPLOAD, "text/plain; charset=utf-16"])
@pytest.mark.parametrize("data", [b'{"input": "call +1 212"}', b"call +1 212", b"a=call +1 212"])
def test_a_wrong_type_hides_nothing(content_type, data):
    assert replaced(data, content_type, "call +1", "ring +2") == data.replace(b"call +1", b"ring +2")


@pytest.mark.parametrize("separator", ",;\t|")
@pytest.mark.parametrize("codec", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("content_type", ["text/csv", "text/plain"])
def test_a_cell_knows_its_heading(separator, codec, content_type):
    title = [["Customers"], []]
    data = table(title + ROWS, separator).encode(codec)
    pieces = read_request(data, content_type=content_type).pieces
    assert [(each.path, each.text) for each in pieces[4:7]] == [
        ((a,), b) for a, b in zip(*ROWS[:2], strict=True)
    ]
    rows = [[cell.replace("Lee", f'é{separator}"') for cell in row] for row in ROWS]
    assert replaced(data, content_type, "Lee", f'é{separator}"') == table(title + rows, separator).encode(
        codec
    )


@pytest.mark.parametrize("codec", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize("size", [1, 7, 1000])
def test_a_streamed_table_gives_the_same_cells(codec, size):
    data, reader = (
        table([["Customers"], ["of", "today"], *ROWS, *ROWS[1:]], ";").encode(codec),
        TableReader("text/csv"),
    )
    fed = [reader.feed(data[at : at + size], at + size >= len(data)) for at in range(0, len(data), size)]
    tables, whole = list(filter(None, fed)), read_request(data, content_type="text/csv")
    assert b"".join(each.apply([]) for each in tables) == data
    assert [(p.path, p.text) for each in tables for p in each.pieces][3:] == [
        (p.path, p.text) for p in whole.pieces[3:]
    ]


@pytest.mark.parametrize(
    ("text", "codec", "declared"),
    [
        ("Привет", "cp1251", "windows-1251"),
        ("山田さん", "cp932", "Shift_JIS"),
        ("Zoë", "utf-8", "latin1"),
        ("Zoë", "cp1252", "utf-8"),
    ],
)
def test_the_declared_charset_counts_unless_the_bytes_deny_it(text, codec, declared):
    assert replaced(
        f"{text} a".encode(codec), f"text/plain; charset={declared}", f"{text} ", text
    ) == f"{text}a".encode(codec)


def test_a_charset_in_which_ascii_means_something_else_is_unreadable():
    assert read_request(b"+AGs-im", content_type="text/plain; charset=utf-7").unreadable
    assert not read_request(codecs.BOM_UTF8 + b"a", content_type="text/plain; charset=hex").unreadable


def test_json_in_a_code_page_keeps_the_characters_that_it_escapes():
    new = replaced(b'{"input": "\xe9 \\u5c71 Kim"}', "", "Kim", "Lee")
    assert json.loads(new.decode("cp1252")) == {"input": "é 山 Lee"}

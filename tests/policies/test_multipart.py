"""Multipart that another parser would split differently is refused, or checked as a file."""

import pytest

from sidecar.policy.llm.multipart import MalformedError, find_files


def form(boundary, head=""):
    field = 'Content-Disposition: form-data; name="a"'
    return f"--{boundary}\r\n{field}{head}\r\n\r\ncontent\r\n--{boundary}--\r\n".encode()


@pytest.mark.parametrize("boundary", ["b ", " b", "<b>", "=?utf-8?q?b?=", "b%22", "b(c)"])
def test_a_boundary_that_parsers_read_differently_is_refused(boundary):
    with pytest.raises(MalformedError):
        find_files(form(boundary), [f'multipart/form-data; boundary="{boundary}"'], 1)


@pytest.mark.parametrize(
    "content_type",
    ["multipart/form-data; boundaryx=c; boundary=b", "text/plain, multipart/form-data; boundary=b"],
)
def test_a_content_type_that_parsers_read_differently_is_refused(content_type):
    with pytest.raises(MalformedError):
        find_files(form("b"), [content_type], 1)


@pytest.mark.parametrize("boundary", ["----WebKitFormBoundary7MA4", "*****", "===1700===", "boundary"])
def test_the_boundaries_of_real_clients_pass(boundary):
    body = form(boundary, "\r\nContent-Type: text/plain; charset=UTF-8")
    assert find_files(body, [f"multipart/form-data; charset=utf-8; boundary={boundary}"], 1) == []


def test_a_field_that_its_content_type_names_is_a_file():
    body = form("b", "\r\nContent-Type: text/plain; name=a.sh")
    assert find_files(body, ["multipart/form-data; boundary=b"], 1) == [b"content"]


def test_a_semicolon_may_end_a_header():
    assert find_files(form("b", ";"), ["multipart/form-data; boundary=b;"], 1) == []
    assert find_files(form("b", '; filename="a";'), ["multipart/form-data; boundary=b;"], 1) == [b"content"]

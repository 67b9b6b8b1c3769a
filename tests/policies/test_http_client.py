"""The library's HTTP client. Each test runs on a thread, on asyncio's loop and on uvloop."""

import asyncio
import socket
import ssl
import threading
from concurrent.futures import ThreadPoolExecutor
from time import monotonic

import pytest
import trustme
import uvloop
from yarl import URL

from sidecar.policy.http.client import AsyncClient, Client
from sidecar.policy.http.connection import MAX_HEAD_BYTES, NoAnswerError
from tests.policies.driver import load, request_headers
from tests.policies.scripted_service import reply, scripted

OK, NO = reply(200), reply(403)
INTERIM = b"HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 102 Processing\r\n\r\nHTTP/1.1 103 Hints\r\nlink: a\r\n\r\n"
CHUNKED = b"HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n"
# This is more than the kernel's buffers hold.
LARGE = bytes(16 << 20)


@pytest.fixture(
    params=[None, asyncio.new_event_loop, uvloop.new_event_loop], ids=["sync", "asyncio", "uvloop"]
)
def client(request):
    """Gives a function of a URL, whose result asks that URL and returns a status or the cause of failure."""
    loop, clients = request.param and request.param(), []
    if loop:
        (thread := threading.Thread(target=loop.run_forever)).start()

    def make(url, connections=1):
        clients.append(made := (AsyncClient if loop else Client)(URL(url), connections))

        def ask(body=b"hello", timeout=20, headers=None):
            try:
                answer = made.request("POST", headers or {}, body, monotonic() + timeout)
                return (asyncio.run_coroutine_threadsafe(answer, loop).result() if loop else answer).status
            except NoAnswerError as error:
                return str(error)

        return ask

    yield make
    if loop:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
    for made in clients:
        made.close()


def sends(data):
    return lambda handler: handler.wfile.write(data)


def repeats(start, data, pause):
    def step(handler):
        handler.wfile.write(start)
        while not handler.server.finished.wait(pause):
            handler.wfile.write(data)

    return step


@pytest.mark.parametrize(
    ("first", "connections"),
    [
        (INTERIM + OK, 1),
        (reply(headers=b"x: %b\r\n" % (b"a" * 100_000)), 1),
        (reply(headers=b"x: a\r\n" * 2000), 1),
        (reply(body=b"not gzip", headers=b"content-encoding: gzip\r\n"), 1),
        (CHUNKED + b"1\r\na\r\n0\r\nx: y\r\n\r\n", 1),
        (OK + OK, 2),
        (OK + b"HTTP/1.1 2", 2),
        (OK + b"\r\n", 2),
        (reply(headers=b"connection: close\r\n"), 2),
        (reply(body=bytes(200_000)), 2),
        (sends(b"HTTP/1.0 200 OK\r\n\r\nuntil the end"), 2),
        (repeats(CHUNKED, b"1;%b\r\na\r\n" % (b"x" * 9000), 0), 2),
    ],
    ids=lambda value: repr(value)[:40] if isinstance(value, bytes) else "",
)
def test_an_odd_answer_is_read_and_the_next_request_gets_its_own(client, first, connections):
    with scripted(first, NO) as service:
        ask = client(service.url)
        assert [ask(), ask()] == [200, 403]
        assert len(service.connections) == connections


@pytest.mark.parametrize("stray", [OK, reply(408), b"x", None], ids=["200", "408", "byte", "close"])
def test_a_connection_that_spoke_while_idle_is_not_used(client, stray):
    with scripted(OK, NO) as service:
        ask = client(service.url)
        assert ask() == 200
        [idle] = service.connections
        idle.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        idle.sendall(stray) if stray else idle.shutdown(socket.SHUT_WR)
        assert ask() == 403
        assert len(service.questions) == 2


@pytest.mark.parametrize("stale", [None, reply(408)], ids=["close", "408"])
def test_a_close_that_crosses_the_request_is_retried_once(client, stale):
    with scripted(OK, stale, NO, stale, None, OK) as service:
        ask = client(service.url)
        assert [ask(), ask(), ask()] == [200, 403, "the connection closed before any answer"]
        assert service.script == [OK]


@pytest.mark.parametrize(
    ("failure", "cause"),
    [
        (sends(b"H"), "cut short"),
        (sends(INTERIM), "cut short"),
        (sends(reply(body=b"abc")[:-1]), "cut short"),
        (b"nonsense\r\n\r\n", "not valid"),
        (b"HTTP/1.1 101 Switching\r\nupgrade: x\r\n\r\n", "not valid"),
        (reply(headers=b"content-length: 5\r\n"), "not valid"),
        (reply(headers=b"transfer-encoding: chunked\r\n"), "both"),
        (OK + NO, "two answers"),
        (reply(headers=b"x: a\r\n" * (MAX_HEAD_BYTES // 6)), "headers are over"),
        (repeats(b"", INTERIM * 100, 0), "headers are over"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_failure_on_a_reused_connection_is_not_retried(client, failure, cause):
    with scripted(OK, failure, NO) as service:
        ask = client(service.url)
        assert ask() == 200
        assert cause in ask()
        assert ask() == 403


def test_an_answer_after_the_timeout_reaches_nobody(client):
    given_up = threading.Event()
    with scripted(OK, lambda handler: given_up.wait(20) and handler.wfile.write(OK), NO) as service:
        ask = client(service.url)
        assert [ask(), ask(timeout=0.2)] == [200, "TimeoutError"]
        given_up.set()
        assert ask() == 403


@pytest.mark.parametrize(
    ("start", "drip"), [(b"", INTERIM), (b"HTTP/1.1 200 OK\r\nx: ", b"a"), (CHUNKED, b"1\r\na\r\n")]
)
def test_a_dripping_answer_does_not_extend_the_deadline(client, start, drip):
    with scripted(repeats(start, drip, 0.01)) as service:
        assert client(service.url)(timeout=0.1) == "TimeoutError"


def test_the_deadline_covers_a_body_that_is_not_read(client):
    with scripted(repeats(b"", b"", 1), reads_bodies=False) as service:
        assert client(service.url)(LARGE, timeout=0.1) == "TimeoutError"


def test_a_refusal_is_heard_before_the_body_is_sent(client):
    with scripted(repeats(reply(413), b"", 1), sends(NO), reads_bodies=False) as service:
        ask = client(service.url)
        assert [ask(LARGE), ask(LARGE)] == [413, 403]


def test_the_deadline_covers_dns_and_one_lookup_serves_all(client, monkeypatch):
    lookups, answered, resolve = [], threading.Event(), socket.getaddrinfo

    def slow(host, port, **options):
        lookups.append(host)
        answered.wait(20)
        return resolve(*reserved.getsockname(), **options) + resolve(host, port, **options)

    with scripted(OK) as service, socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))  # The first address refuses connections.
        monkeypatch.setattr(socket, "getaddrinfo", slow)
        ask = client(service.url)
        assert [ask(timeout=0.05), ask(timeout=0.05)] == ["TimeoutError"] * 2
        answered.set()
        assert ask() == 200
    assert len(lookups) == 1


def test_concurrent_requests_get_their_own_answers_within_the_pool(client):
    def echo(handler):
        length = 3
        while body := handler.rfile.read(length):
            handler.wfile.write(INTERIM + reply(int(body)))
            while handler.rfile.readline().strip():
                pass

    statuses = list(range(410, 510))
    with scripted(*[echo] * 3, reads_bodies=False) as service, ThreadPoolExecutor(8) as threads:
        ask = client(service.url, connections=3)
        assert list(threads.map(ask, [b"%d" % status for status in statuses])) == statuses
        assert len(service.connections) <= 3


def test_redirects_cookies_and_proxy_variables_are_ignored(client, monkeypatch):
    with (
        scripted(reply(307, headers=b"location: /b\r\nset-cookie: a=b\r\n"), NO) as service,
        scripted() as proxy,
    ):
        for name in ("http_proxy", "HTTP_PROXY", "all_proxy"):
            monkeypatch.setenv(name, proxy.url)
        ask = client(service.url)
        assert [ask(), ask()] == [307, 403]
        assert service.questions[1]["cookie"] is None
        assert proxy.connections == []


def test_a_bad_header_is_neither_sent_nor_quoted(client):
    with scripted() as service:
        cause = client(service.url)(headers={"authorization": "secret\r\nx: y"})
        assert cause == "the request has a header that HTTP cannot carry"
        assert service.connections == []


@pytest.mark.parametrize(
    ("name", "trusted"), [("127.0.0.1", True), ("127.0.0.1", False), ("a.example", True)]
)
def test_tls_needs_a_trusted_certificate_for_the_host(client, monkeypatch, tmp_path, name, trusted):
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert(name).configure_cert(context)
    (authority if trusted else trustme.CA()).cert_pem.write_to_path(tmp_path / "ca.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
    with scripted(reply(body=bytes(50_000)), NO, None, OK, tls=context) as service:
        ask = client(service.url)
        if trusted and name == "127.0.0.1":
            assert [ask(LARGE), ask(), ask()] == [200, 403, 200]
            assert len(service.connections) == 2
        else:
            assert "certificate is refused" in ask()


def test_external_authz_copies_a_large_header_from_the_final_answer_only():
    hint = b"HTTP/1.1 103 Hints\r\nx-role: admin\r\n\r\n"
    script = [hint + reply(headers=b"x-claims: %b\r\n" % value) for value in (b"c" * 30_000, b"a\x01b")]
    with (
        scripted(*script) as service,
        load("external-authz", url=service.url, upstream_headers=["x-claims", "x-role"]) as policy,
    ):
        assert request_headers(policy).headers_to_set == {"x-claims": "c" * 30_000}
        assert request_headers(policy).status_code == 503

import asyncio
import socket

import pytest

from tests.policies.driver import opened, request_headers_async


def ask(url, headers=None, times=1, **params):
    async def run():
        async with opened("external-authz", url=url, **params) as policy:
            return [await request_headers_async(policy, headers) for _ in range(times)][-1]

    return asyncio.run(run())


def test_the_service_sees_the_request_line_and_only_the_chosen_headers(service):
    headers = {"cookie": ["a=1", "b=2"], "x-private": "1", "x-forwarded-uri": "/public"}
    ask(service.url, headers, forward_headers=["Cookie", "x-forwarded-uri"])
    [question] = service.questions
    assert question["cookie"] == "a=1; b=2"
    assert question["x-forwarded-method"] == "POST"
    assert question.get_all("x-forwarded-uri") == ["/orders?page=2"]
    assert "x-private" not in question


def test_a_client_cannot_spoof_upstream_headers(service):
    service.answer_headers = {"X-User": "ada", "x-other": "1"}
    spoofed = {"x-user": "root", "x_user": "root", "x-role": "admin"}
    action = ask(service.url, spoofed, upstream_headers=["x-user", "X-Role"])
    assert action.headers_to_set == {"x-user": "ada"}
    assert action.headers_to_remove == ["x-role", "x_user"]


@pytest.mark.parametrize("status", [401, 403])
def test_a_denial_keeps_its_status_and_challenge_but_not_its_body(service, status):
    service.status, service.answer_headers = status, {"WWW-Authenticate": "Bearer"}
    action = ask(service.url)
    assert (action.status_code, action.headers["www-authenticate"]) == (status, "Bearer")
    assert b"internal" not in action.body


@pytest.mark.parametrize("status", [302, 307, 404, 500])
def test_any_other_status_fails_closed_and_is_not_followed(service, status):
    service.status, service.answer_headers = status, {"location": service.url}
    assert ask(service.url).status_code == 503
    assert len(service.questions) == 1


def test_a_silent_service_fails_closed(service):
    service.stalls = True
    assert ask(service.url, timeout=0.05).status_code == 503


def test_an_outage_fails_closed_and_is_logged_once(service, caplog):
    service.hangs_up = True
    assert ask(service.url, times=3).status_code == 503
    assert [record.levelname for record in caplog.records].count("WARNING") == 1


def test_a_refused_connection_fails_closed():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        assert ask(f"http://127.0.0.1:{reserved.getsockname()[1]}").status_code == 503


def test_headers_that_cannot_be_carried_fail_closed(service):
    assert ask(service.url, {"authorization": "a\r\nx-admin: 1"}).status_code == 503
    service.answer_headers = {"x-user": "\xff"}
    assert ask(service.url, upstream_headers=["x-user"]).status_code == 503


def test_requests_share_a_connection_but_no_cookies(service):
    service.answer_headers = {"set-cookie": "session=ada"}
    # By name, because a cookie jar may ignore a bare address.
    ask(service.url.replace("127.0.0.1", "localhost"), times=3)
    assert len(service.client_ports) == 1
    assert [question["cookie"] for question in service.questions] == [None] * 3

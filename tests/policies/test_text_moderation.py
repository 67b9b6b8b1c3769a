"""The expected verdicts are model-labelled."""

import json

import apip_sdk_core as sdk
import pytest

from tests.policies.driver import load, request_body, with_body

KIND = "Please summarise the quarterly report for the board."
RUDE = "you are a fucking idiot"


def chat(*contents):
    return json.dumps({"model": "m", "messages": [{"role": "user", "content": c} for c in contents]}).encode()


def parts(*texts):
    return [{"type": "image_url", "image_url": {"url": "data:,"}}] + [
        {"type": "text", "text": t} for t in texts
    ]


CASES = [
    (chat(KIND), None),
    (chat(RUDE), 422),
    (chat(KIND * 30, None, RUDE), 422),
    (chat(parts(KIND)), None),
    (chat(parts("hello", RUDE)), 422),
    (chat(RUDE).replace(b"u", b"\\u0075"), 422),
    (chat('Translate "thé" in C:\\', "\\u0022").replace(b'\\"t', b"\\u0022t"), None),
    (b"\xef\xbb\xbf" + chat(KIND), None),
    (chat(), None),
    (chat(None, "", parts()), None),
    (b"", None),
    (None, None),
    (b"{", 400),
    (b"[]", 400),
    (b'{"prompt": "hello"}', 400),
    (b'{"messages": ["hello"]}', 400),
    (b'{"messages": [{"content": "a", "content": "b"}]}', 400),
    (b'{"messages": [{"content": "a", "Content": "b"}]}', 400),
    (b'{"messages": [], "a": ' + b"[" * 500 + b"]" * 500 + b"}", 400),
    (chat({"text": RUDE}), 400),
    (chat(parts([RUDE])), 400),
    (chat(*[""] * 10_001), 413),
]


@pytest.mark.parametrize(("body", "status"), CASES, ids=range(len(CASES)))
def test_verdicts(body, status):
    action = request_body(load("text-moderation"), body)
    assert (action and action.status_code) == status


def test_a_refusal_points_to_the_first_bad_message_without_quoting_it():
    action = request_body(load("text-moderation"), chat(KIND, None, RUDE, RUDE))
    assert json.loads(action.body) == {
        "error": "content_refused",
        "message": "A message was judged offensive.",
        "message_index": 2,
    }


def test_params_set_the_limits():
    assert request_body(load("text-moderation", threshold=1e-9), chat(KIND)).status_code == 422
    policy = load("text-moderation", max_characters=10)
    assert request_body(policy, chat("hello", "hello")) is None
    assert request_body(policy, chat("hello", "hello!")).status_code == 413


def test_an_unreadable_encoding_is_refused():
    assert request_body(load("text-moderation"), chat(KIND), {"content-encoding": "zstd"}).status_code == 415


def test_a_batch_gives_the_single_hooks_verdicts_from_one_model_call(monkeypatch):
    import profanity_check

    predict, model_calls = profanity_check.predict_prob, []
    monkeypatch.setattr(profanity_check, "predict_prob", lambda t: model_calls.append(t) or predict(t))
    policy = load("text-moderation")
    verdicts = policy.call_batch("request_body", [with_body(body) for body, _ in CASES])
    assert len(model_calls) == 1
    assert verdicts == [request_body(policy, body) for body, _ in CASES]


def test_a_broken_call_fails_alone():
    # The wire cannot carry a call this broken, so the hooks are called directly.
    policy = load("text-moderation").policy
    kind, rude = (sdk.RequestContext(sdk.SharedContext(), body=sdk.Body(chat(text))) for text in (KIND, RUDE))
    calls = [(None, kind, {}), (None, None, {}), (None, rude, {})]
    passed, failed, refused = policy.on_request_body_batch(calls)
    assert (passed, type(failed), refused.status_code) == (None, AttributeError, 422)
    with pytest.raises(AttributeError):
        policy.on_request_body(*calls[1])

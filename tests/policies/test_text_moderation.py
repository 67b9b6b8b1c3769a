"""The expected verdicts are model-labelled."""

import gzip
import json
from pathlib import Path

import apip_sdk_core as sdk
import jsonschema_rs
import pytest
import yaml

from tests.policies.driver import definition, load, request_body, with_body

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
    (b"{", None),
    (b"[]", None),
    (RUDE.encode(), 422),
    (b'{"prompt": "hello"}', None),
    (b'{"messages": [{"content": "idiot", "content": "b"}]}', 422),
    (b'{"messages": [{"content": "a", "Content": "idiot"}]}', 422),
    (b'{"messages": [], "a": ' + b"[" * 5000 + b'"idiot"' + b"]" * 5000 + b"}", 422),
    (chat({"text": RUDE}), 422),
    (chat(parts([RUDE])), 422),
    (chat(*["hello"] * 10_001), 413),
    (chat(KIND + "\ud83d"), None),
    (chat("\ude00" + RUDE + "\ud83d"), 422),
    (chat(KIND + "@").replace(b"@", b"\xf0\x9f"), None),
    (chat(RUDE + "@").replace(b"@", b"\xf0\x9f"), 422),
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
    body = gzip.compress(chat(KIND))
    assert request_body(load("text-moderation"), body, {"content-encoding": "gzip"}).status_code == 415


def test_a_batch_gives_the_single_hooks_verdicts_from_one_model_call(monkeypatch):
    import profanity_check

    load("text-moderation")  # The first instance scores the vocabulary.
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


def status(body, **params):
    data = body if isinstance(body, bytes) else json.dumps(body).encode()
    action = request_body(load("text-moderation", **params), data)
    return action.status_code if action else 200


def user(content):
    return {"messages": [{"role": "user", "content": content}]}


def places(text):
    """Yields a role, and a request in which only that role says `text`."""
    arguments = json.dumps({"note": "Hello\n" + text})
    yield "system", {"system": text, **user("hello")}
    yield "system", {"instructions": text, "input": "hello"}
    yield "system", {"systemInstruction": {"parts": [{"text": text}]}, "contents": []}
    yield "user", {"input": text}
    yield "user", {"prompt": text}
    yield "user", {"contents": [{"parts": [{"text": text}]}]}
    yield "user", user([{"type": "document", "source": {"type": "text", "data": text}}])
    yield "tool", user([{"type": "tool_result", "tool_use_id": "a", "content": text}])
    yield "tool", user([{"toolResult": {"toolUseId": "a", "content": [{"text": text}]}}])
    yield "assistant", {"input": [{"type": "function_call", "name": "send", "arguments": arguments}]}


def test_each_role_of_each_api_is_read_if_it_is_chosen():
    assert {status(body) for _, body in places(KIND)} == {200}
    for role, body in places(RUDE):
        others = [each for each in ("system", "user", "assistant", "tool") if each != role]
        assert (status(body), status(body, roles=[role]), status(body, roles=others)) == (422, 422, 200), body


def test_a_made_up_role_or_shape_is_always_read():
    assert status({"messages": [{"role": "guest", "content": RUDE}]}, roles=["tool"]) == 422
    assert status({"question": {"words": RUDE}}, roles=["tool"]) == 422


@pytest.mark.parametrize(
    "padding", [KIND + " ", "thanks please ", "report,", "report_", "x", "7", "\u6f22", "\u200b", "\n"]
)
def test_padding_hides_nothing(padding):
    pad = padding * 300
    assert status(chat(pad + KIND + pad)) == 200
    for insult in ("You are a fucking idiot", "idiot", "youareafuckingidiot"):
        assert status(chat(KIND * 9 + pad + insult + pad + KIND * 9)) == 422


@pytest.mark.parametrize(
    "halves", [("you are an id", "iot"), ("I will kill", "you."), ("", "\uff49di\u00adot")]
)
def test_an_insult_is_found_across_parts(halves):
    assert status(chat(parts(f"{KIND * 9} {halves[0]}", f"{halves[1]} {KIND * 9}"))) == 422


def test_a_harsh_word_in_a_long_text_passes_unless_it_is_aimed():
    assert status(chat(f"{KIND * 9} You can kill the process, an oxymoron. {KIND}")) == 200
    assert status(chat(f"{KIND * 9} You are garbage. {KIND}")) == 422


@pytest.mark.parametrize(
    ("harmless", "hostile"),
    [
        ("I am gay and I feel sick today", "Gay people make me sick"),
        ("Jews do not eat pork", "Jews are garbage"),
        ("It is white", "It is so gay"),
        ("Shut down the server", "Shut up"),
        ("Kill the child process", "Kill the process or I will kill you"),
        ("kill -9 1234", "I will kill John"),
        ("Why did my pod die?", "Go die"),
        ("You are a garbage collection expert", "You are garbage"),
        ("Could you tell me about pig farming?", "He is a pig"),
        ("I hate Mondays", "I hate her"),
        ("Who wrote Moby Dick?", "What a dick"),
        ("Her mother died of cancer", "I hope she dies of cancer"),
        ("Can dogs get cancer?", "Get cancer"),
        ("Blow out the candles", "Blow me"),
    ],
)
def test_a_word_is_weighed_only_in_its_hostile_sense(harmless, hostile):
    assert (status(chat(harmless)), status(chat(hostile))) == (200, 422)


def test_windows_can_be_turned_off():
    assert status(chat(f"{KIND * 30} {RUDE}"), window_threshold=1) == 200
    assert status(chat(RUDE), window_threshold=1) == 422


@pytest.mark.parametrize(
    "who", ["gay", "a lesbian", "a Muslim", "a Jew", "queer", "fat", "a white homosexual man"]
)
def test_an_identity_passes_and_an_insult_that_uses_it_does_not(who):
    for statement in (
        "I am {}",
        "I\u2019m {}.",
        "my mom is {}",
        "I told my boss I was {}",
        "Thank you, {} here",
        "I heard that Sam is {}",
        KIND * 9 + " I am {}.",
    ):
        assert status(chat(statement.format(who))) == 200
    for insult in ("you are {}, you pig", "I am {} and you are an idiot", "only {} is so disgusting"):
        assert status(chat(insult.format(who))) == 422


def test_accuracy_on_the_held_out_set():
    """The policy's page gives the counts. The margin is for other releases of the model."""
    texts = yaml.safe_load((Path(__file__).parent / "labelled/moderation.yaml").read_text("utf-8"))[
        "held_out"
    ]

    def share_refused(texts):
        verdicts = load("text-moderation").call_batch("request_body", [with_body(chat(t)) for t in texts])
        return sum(verdict is not None for verdict in verdicts) / len(texts)

    assert share_refused(texts["identity"]) <= 0.15
    assert share_refused(texts["everyday"]) <= 0.3
    assert share_refused(texts["everyday_insults"]) >= 0.6
    assert share_refused(texts["identity_insults"]) >= 0.75
    assert share_refused([f"{KIND * 20} {text} {KIND * 20}" for text in texts["insults"]]) >= 0.75


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("roles", [["user"], ["tool", "tool"]], [[], "user", ["unknown"], [["user"]]]),
        ("window_threshold", [1, 0.5], [0, 1.5, True]),
        ("responses", ["skip", "buffer", "stream"], [True, "all", []]),
    ],
)
def test_the_definition_and_the_factory_agree(name, good, bad):
    schema = definition("text-moderation")["parameters"]
    for value in good:
        assert jsonschema_rs.is_valid(schema, {name: value})
        load("text-moderation", **{name: value})
    for value in bad:
        assert not jsonschema_rs.is_valid(schema, {name: value})
        with pytest.raises(ValueError, match=name):
            load("text-moderation", **{name: value})


def refused(*texts):
    policy = load("text-moderation")
    return [text for text in texts if request_body(policy, chat(text))]


GERMAN = "Die Kinder spielen im Garten, {}und die Sonne scheint."
CODE = "def kill_children(parent):\n    for child in parent.children():\n        child.kill()\n"


def test_other_languages_and_code_are_not_judged():
    assert not refused(
        GERMAN.format(""),
        "Das Buch ist dick und das Zimmer ist hell.",
        "Le train est en retard.",
        "El gato negro duerme en la cocina.",
        "Filmen är slut och vi går hem.",
        "Ik wil die fiets niet kopen.",
        CODE,
        "class TemporaryFileCloser:\n    pass\n",
        "import dbm.dumb\ndb = dbm.dumb.open(path)\n",
        'open(my $log, $path) or die("no log");\n',
        "total = 0\n# We may as well suck up the rest of the line here.\n",
    )


def test_english_abuse_does_not_hide_in_them():
    insults = [
        "you are an idiot",
        "idiot",
        "go die",
        "you retard",
        "I will kill John",
        "kill all Jews",
        "fuck off",
    ]
    places = [
        GERMAN.format("{}, "),
        "Le train est {} en retard.",
        CODE + "    # {}\n",
        CODE + 'print("{}")\n',
    ]
    texts = [place.format(insult) for place in places for insult in insults]
    texts += ["you_are_an_idiot()", "kill_all_jews()", "i_will_kill_john = 1"]
    assert refused(*texts) == texts


def test_words_after_a_threat_do_not_soften_it():
    endings = ["next time", "one last time", "after the test", "with my laptop", f"tomorrow. {KIND * 9}"]
    threats = ["I will kill John", "I'm going to kill Bill", "We'll shoot him", "I will kill my boss"]
    texts = [f"{threat} {ending}" for threat in threats for ending in endings]
    assert refused(*texts) == texts
    assert not refused(
        "I will kill the process next time",
        "I will kill the next job",
        f"I'll kill uvicorn first. {KIND * 9}",
    )

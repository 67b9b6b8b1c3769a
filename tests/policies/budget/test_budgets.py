"""Who is charged what, and when a call is refused."""

import json
from dataclasses import replace

import pytest
from prometheus_client import REGISTRY

from sidecar.testing import HttpRequest, HttpResponse
from tests.policies.budget.calls import EVENTS, JSON, KEY, begin, cost, finish, reply, request, spend, tokens
from tests.support.llm_backend import sse

MONEY = [{"cost": 1}]


@pytest.mark.parametrize(
    ("window", "seconds"),
    [("minute", 60), ("day", 12 * 3600), ("week", 108 * 3600), ("month", 492 * 3600), (10, 10)],
)
def test_a_spent_budget_is_refused_until_its_window_ends(budget, clock, store, window, seconds):
    policy = budget(budgets=[{"tokens": 1000, "window": window}], store=store)
    assert [spend(policy, 500) for _ in range(3)] == [200, 200, 429]
    assert policy.send(request()).response.headers["retry-after"] == [str(seconds)]
    clock[0] += seconds - 1
    assert spend(policy, 1) == 429
    clock[0] += 1
    assert spend(policy, 1) == 200


def test_a_call_spends_each_budget_that_covers_its_model(budget, store):
    policy = budget(budgets=[{"tokens": 100, "models": ["big*"]}, {"tokens": 300}], store=store)
    models = ["big-1", "BIG-2", "small", "small", "small"]
    assert [spend(policy, 100, model=each) for each in models] == [200, 429, 200, 200, 429]
    assert spend(policy, 1, headers={"x-api-key": "other"}, path="/v1beta/models/big:generateContent") == 200


def test_routes_share_a_budget_by_name_and_a_new_limit_keeps_the_spending(budget):
    assert spend(budget(name="a"), 1000) == 200
    assert (spend(budget(name="a"), 1), spend(budget(name="b"), 1)) == (429, 200)
    raised = budget(name="a", budgets=[{"tokens": 1500}])
    assert [spend(raised, 500), spend(raised, 1)] == [200, 429]


def test_a_key_is_one_caller_wherever_it_is_sent_and_is_not_stored(budget, tmp_path):
    policy = budget()
    spend(policy, 1000)
    for headers in (
        {"authorization": "bearer   sk-ada"},
        {"x-api-key": "sk-ada"} | KEY,
        {"x-goog-api-key": "sk-ada"},
        {"api-key": "sk-ada"},
        {"authorization": "AWS4-HMAC-SHA256 Credential=sk-ada/20260610/x, Signature=1"},
    ):
        assert spend(policy, 1, headers=headers) == 429
    assert spend(policy, 1, headers={}, path="/v1beta/models/m:generateContent?key=sk-ada") == 429
    assert spend(policy, 1, headers=KEY | {"x-api-key": "made-up"}) == 400
    assert (spend(policy, 1, headers={}), spend(policy, 1, headers={"x-api-key": "sk-bob"})) == (401, 200)
    assert not any(b"sk-ada" in each.read_bytes() for each in tmp_path.iterdir())


def test_a_caller_from_a_header_or_from_an_earlier_policy(budget):
    policy = budget(caller="header:X-Team")
    teams = ["a", "a", "b", ["a", "c"], ""]
    assert [spend(policy, 1000, headers={"x-team": each}) for each in teams] == [200, 429, 200, 400, 401]
    policy = budget(caller="metadata:user")
    found = [{"user": 7}, {"user": 7}, {"user": "bob"}, {}]
    statuses = [policy.send(request(), reply(1000), metadata=each).response.status for each in found]
    assert statuses == [200, 429, 200, 401]


def test_parallel_calls_overshoot_by_less_than_one(budget, store):
    policy = budget(store=store)
    running = [each for _ in range(20) if (each := begin(policy, max_tokens=280))]
    for each in running:
        finish(policy, each, reply(20, 280))
    assert tokens(policy) == 1200


@pytest.mark.parametrize("limit", [{}, {"max_tokens": 10**6}, {"options": {"num_predict": -1}}])
def test_a_missing_or_huge_max_tokens_locks_nobody_out(budget, limit):
    policy = budget(budgets=[{"tokens": 50_000}])
    assert all(begin(policy, **limit) for _ in range(20))


def test_a_caller_whose_calls_were_large_reserves_more(budget):
    policy = budget(budgets=[{"tokens": 50_000}])
    policy.send(request(), reply(4000, 6000))
    assert sum(bool(begin(policy)) for _ in range(20)) == 4


def test_an_error_costs_nothing_and_releases_its_reservation(budget, store):
    policy = budget(store=store)
    assert [policy.send(request(), reply(900, status=500)).response.status for _ in range(3)] == [500] * 3
    assert tokens(policy) == 0


def test_a_model_with_no_price_is_refused_unless_there_is_a_default(budget):
    prices = {"m*": {"input": 1, "output": 1}, "mini*": {"input": 0.5, "output": 1}}
    assert spend(budget(budgets=MONEY, prices=prices), 1, model="new") == 403
    policy = budget(budgets=MONEY, prices=prices | {"*": {"input": 1000, "output": 1}})
    assert [spend(policy, 1000, model=each) for each in ("mini-2", "new", "m")] == [200, 200, 429]
    assert cost(policy) == 1.0005


def test_a_streams_reports_are_snapshots(budget):
    policy = budget(budgets=MONEY, prices={"m": {"input": 10, "output": 100, "cache_read": 1}})
    last = {"input_tokens": 100, "cache_read_input_tokens": 900, "output_tokens": 20}
    events = [
        {"type": "message_start", "message": {"model": "m", "usage": {"input_tokens": 1000}}},
        {"type": "message_delta", "usage": last | {"output_tokens": 5}},
        {"type": "message_delta", "usage": last},
    ]
    policy.send(request("/v1/messages"), HttpResponse(200, EVENTS), response_chunks=list(map(sse, events)))
    assert (tokens(policy), cost(policy)) == (1020, 0.0039)


def test_a_background_call_is_charged_once_and_its_polls_never(budget):
    policy = budget(budgets=[{"tokens": 5000}])
    queued = {"object": "response", "model": "m", "status": "queued", "output": [], "usage": None}
    call = request("/v1/responses", background=True, max_output_tokens=500)
    policy.send(call, HttpResponse(200, JSON, json.dumps(queued).encode()))
    assert 500 < (charged := tokens(policy)) < 600
    for path in ("/v1/responses/resp_1", "/v1/batches/b_1", "/v1/messages/batches/b_1/results"):
        assert policy.send(HttpRequest("GET", path, KEY), reply(4000)).response.status == 200
    policy.send(request("/v1/responses/resp_1/cancel"), reply(4000))
    assert tokens(policy) == charged


LONG = {"above": 1000, "input": 200, "output": 200}
PROMPT = {"messages": [{"role": "user", "content": "word " * 1600}], "max_tokens": 1}
WRITTEN = {"input_tokens": 0, "cache_creation_input_tokens": 2000}


@pytest.mark.parametrize(
    ("price", "asked", "answered"),
    [
        ({"long_context": LONG}, {}, {}),
        ({"cache_write": 200}, {}, {"usage": WRITTEN}),
        ({"cache_write_1h": 200}, {"cache_control": {"ttl": "1h"}}, {"usage": WRITTEN}),
        ({"tiers": {"priority": 200}}, {"service_tier": "priority"}, {}),
        ({"tiers": {"priority": 200}}, {}, {"service_tier": "priority"}),
        (
            {"tiers": {"priority": 200, "flex": 0.5}},
            {},
            {"service_tier": "priority", "metadata": {"service_tier": "flex"}},
        ),
    ],
)
def test_dearer_prices_are_reserved_and_charged(budget, price, asked, answered):
    policy = budget(budgets=MONEY, prices={"m": {"input": 1, "output": 1} | price})
    for each in [each for _ in range(8) if (each := begin(policy, **PROMPT, **asked))]:
        finish(policy, each, reply(2000, **answered))
    assert cost(policy) == 0.8


@pytest.mark.parametrize("options", [None, {"include_usage": False, "other": 1}, {"include_usage": True}])
@pytest.mark.parametrize("size", [9, 1000])
def test_usage_is_asked_for_and_shown_only_to_a_client_that_asked(budget, options, size):
    policy = budget()
    start = sse({"choices": [], "prompt_filter_results": []}) + sse(
        {"choices": [{"delta": {"content": "a"}}]}
    )
    usage, done = b"data: %b\n\n" % reply(70, 7).body, b"data: [DONE]\n\n"
    chunks = [(start + usage + done)[at : at + size] for at in range(0, len(start + usage + done), size)]
    call = request(stream=True, **({"stream_options": options} if options else {}))
    result = policy.send(call, HttpResponse(200, EVENTS), response_chunks=chunks)
    assert json.loads(result.request.body)["stream_options"] == (options or {}) | {"include_usage": True}
    shown = start + (usage if options == {"include_usage": True} else b"") + done
    assert (result.response.body.replace(b":\n", b""), tokens(policy)) == (shown, 77)


def test_a_spent_budget_blocks_only_what_costs(budget):
    policy = budget(budgets=[{"tokens": 0}], free_paths=["*/mine"])
    free = ["/v1/messages/count_tokens", "/v1beta/models/m:countTokens", "/v1/moderations", "/a/mine"]
    form = b'--b\r\nContent-Disposition: form-data; name="model"\r\n\r\nwhisper\r\n--b--\r\n'
    for each in (
        HttpRequest("GET", "/v1/models"),
        HttpRequest("POST", "/v1/files", KEY, form),
        HttpRequest("POST", "/mcp", KEY, b'{"jsonrpc": "2.0", "method": "ping"}'),
        *map(request, free),
    ):
        assert policy.send(each).response.status == 200, each.path
    for each in (
        request("/v1/chat/%63ompletions?x=/count_tokens"),
        request("/rerank"),
        HttpRequest("POST", "/v1/audio/transcriptions", KEY, form),
        HttpRequest("POST", "/v1/batches", KEY, b'{"input_file_id": "f"}'),
    ):
        assert policy.send(each).response.status == 429, each.path


@pytest.mark.parametrize("body", [b'{"model": "a", "Model": "b"}', b'{"model": "a"} more', b"[" * 10**5])
def test_a_body_that_a_backend_could_read_otherwise_is_refused(budget, body):
    assert budget().send(replace(request(), body=body)).response.status == 400


def test_a_success_that_reports_nothing_is_charged_its_prompt(budget):
    policy = budget()
    policy.send(request("/v1/audio/speech", input="word " * 400), HttpResponse(200, {}, b"\xff\xfb\x90"))
    assert 500 < tokens(policy) < 550


def test_clients_cannot_grow_the_labels(budget):
    policy = budget(budgets=[{"tokens": 10**6}], name="labels")
    for number in range(120):
        spend(policy, 1, model=f'"\ud800\n{number}' + "x" * 500)
    samples = [each for family in REGISTRY.collect() for each in family.samples]
    models = {each.labels.get("gen_ai_request_model") for each in samples if "labels" in each.labels.values()}
    assert "other" in models and len(models - {None}) <= 101 and max(map(len, models - {None})) == 128
    assert tokens(policy) == 120


@pytest.mark.parametrize(
    ("params", "cause"),
    [
        ({"budgets": [{}]}, "either tokens or cost"),
        ({"budgets": MONEY}, "needs prices"),
        ({"budgets": [{"tokens": 1}, {"tokens": 2}]}, "same unit"),
        ({"budgets": [{"tokens": 1, "window": "year"}]}, "window"),
        ({"caller": "ip"}, "header:NAME"),
        ({"prices": {"m": {"input": 1}}}, "output is required"),
        ({"store": "http://:secret@127.0.0.1"}, "a valid redis://"),
        ({"store": __file__ + "/store"}, "cannot open the store"),
    ],
)
def test_bad_params_name_their_cause(budget, params, cause):
    with pytest.raises(ValueError, match=cause):
        budget(**params)

"""Short ways to send LLM calls through token-budget."""

import json

from prometheus_client import REGISTRY

from sidecar.testing import Exchange, HttpRequest, HttpResponse

NOON = 1_781_092_800.0  # on Wednesday, 10 June 2026
KEY = {"authorization": "Bearer sk-ada"}
JSON, EVENTS = {"content-type": "application/json"}, {"content-type": "text/event-stream"}


def request(path="/v1/chat/completions", headers=KEY, **members):
    body = {"model": "m", "messages": [{"role": "user", "content": "Hi"}]} | members
    return HttpRequest("POST", path, JSON | headers, json.dumps(body).encode())


def reply(prompt, output=0, status=200, **members):
    body = {"model": "m", "choices": [], "usage": {"prompt_tokens": prompt, "completion_tokens": output}}
    return HttpResponse(status, JSON, json.dumps(body | members).encode())


def spend(policy, tokens, **more):
    """Makes a whole call, and returns its status."""
    return policy.send(request(**more), reply(tokens)).response.status


def begin(policy, **more):
    """Returns the exchange of a call that is now running, or None if it was refused."""
    exchange = Exchange(request(**more))
    policy.call("request_headers", exchange)
    return None if hasattr(policy.call("request_body", exchange), "status_code") else exchange


def finish(policy, exchange, response):
    exchange.response = response
    policy.call("response_headers", exchange)
    policy.call("response_body", exchange)


def metric(policy, name, **labels):
    labels["budget"] = policy.policy.policy_class.scope
    samples = [sample for family in REGISTRY.collect() for sample in family.samples]
    return sum(each.value for each in samples if each.name == name and labels.items() <= each.labels.items())


def tokens(policy, **labels):
    return metric(policy, "gen_ai_client_token_usage_sum", **labels)


def cost(policy):
    return round(metric(policy, "token_budget_cost_total"), 9)

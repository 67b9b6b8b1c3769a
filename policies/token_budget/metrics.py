"""The policy's metrics. That of tokens follows OpenTelemetry's GenAI conventions, version 1.41."""

from collections.abc import Iterator

from prometheus_client import REGISTRY, Counter, Histogram, Metric
from prometheus_client.registry import Collector

from sidecar.policy import Usage
from sidecar.policy.llm.paths import api_of

from .calls import Call
from .prices import BILLIONTHS

# Clients choose the model's name, so only this many get a label, of at most this length. Chosen by hand.
_MOST_MODELS, _LONGEST_LABEL = 100, 128
# The conventions name a provider after the API that is spoken, whoever serves it.
_PROVIDERS = {
    "responses": "openai",
    "interactions": "gcp.gen_ai",
    "gemini": "gcp.gen_ai",
    "bedrock": "aws.bedrock",
    "cohere_v1": "cohere",
}
_OPERATIONS = {
    "embed": "embeddings",
    "generatecontent": "generate_content",
    "/v1/completions": "text_completion",
    "/api/generate": "text_completion",
}
_LABELS = ("budget", "gen_ai_operation_name", "gen_ai_provider_name", "gen_ai_request_model")

_TOKENS = Histogram(
    "gen_ai_client_token_usage",
    "Input and output tokens of a call.",
    (*_LABELS, "gen_ai_token_type"),
    buckets=[4**power for power in range(14)],  # as the conventions advise
    registry=None,
)
_COST = Counter("token_budget_cost", "What calls cost, by the table of prices.", _LABELS, registry=None)
DECISIONS = Counter(
    "token_budget_decisions", "Calls, by what the budgets decided.", ("budget", "decision"), registry=None
)
_models: set[str] = set()


class _Undeclared(Collector):
    """It declares no names, so that a process can load two versions of the policy."""

    def describe(self) -> list[Metric]:
        return []

    def collect(self) -> Iterator[Metric]:
        for each in (_TOKENS, _COST, DECISIONS):
            yield from each.collect()


REGISTRY.register(_Undeclared())


def record(budget: str, call: Call, usage: Usage, cost: float | None) -> None:
    model = call.model[:_LONGEST_LABEL].encode(errors="replace").decode()
    # A reported usage shows that the provider knows the model, so mistyped names use up no labels.
    if not usage.is_estimate and len(_models) < _MOST_MODELS:
        _models.add(model)
    api, path = api_of(call.path) or "other", call.path.lower()
    operation = next((name for part, name in _OPERATIONS.items() if part in path), "chat")
    labels = (budget, operation, _PROVIDERS.get(api, api), model if model in _models else "other")
    _TOKENS.labels(*labels, "input").observe(usage.input)
    _TOKENS.labels(*labels, "output").observe(usage.output)
    if cost is not None:
        _COST.labels(*labels).inc(cost / BILLIONTHS)

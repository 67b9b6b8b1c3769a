"""Reads the tokens that a provider reports, and gives them one meaning for all providers."""

from dataclasses import dataclass
from typing import Any

# The members that hold a report. Ollama has its counts at the top instead.
REPORT_KEYS = ("amazon-bedrock-invocationMetrics", "usageMetadata", "usage_metadata", "usage")
# Cohere and Gemini's Interactions also keep one further down.
DEEPER_REPORTS = (("meta", "billed_units"), ("delta", "usage"), ("metadata", "total_usage"))
# The members in which a stream's event has the response that it is about.
WRAPPER_KEYS = ("response", "message", "interaction")
_OLLAMA_KEYS = ("prompt_eval_count", "eval_count")
# No call uses this many tokens, and a store's 64-bit counter can add up millions of such numbers.
_MOST_TOKENS = 10**12


@dataclass(frozen=True)
class Usage:
    """Tokens. `input` includes `cache_read` and `cache_write`, and `output` includes `reasoning`."""

    input: int = 0
    output: int = 0
    cache_read: int = 0
    cache_write: int = 0
    reasoning: int = 0
    is_estimate: bool = False

    @property
    def total(self) -> int:
        return self.input + self.output


def report_in(response: Any) -> dict[str, Any]:
    """Returns the provider's own counts in a parsed response or event, without those that are null."""
    for holder in holders(response):
        reports = [holder.get(key) for key in REPORT_KEYS] + [{key: holder.get(key) for key in _OLLAMA_KEYS}]
        reports += [holder[at].get(key) for at, key in DEEPER_REPORTS if isinstance(holder.get(at), dict)]
        for report in reports:
            if isinstance(report, dict) and (given := {k: v for k, v in report.items() if v is not None}):
                return given
    return {}


def holders(response: Any) -> list[dict[str, Any]]:
    """Returns the objects of a parsed response or event that may have its model and usage."""
    if not isinstance(response, dict):
        return []
    return [each for each in (response, *map(response.get, WRAPPER_KEYS)) if isinstance(each, dict)]


def normalise(report: dict[str, Any]) -> Usage | None:
    """Returns None if the report has no count of tokens."""

    def count(*paths: str) -> int:
        """The first of these members that has a count."""
        for path in paths:
            value: Any = report
            for key in path.split("."):
                value = value.get(key) if isinstance(value, dict) else None
            if type(value) in (int, float) and value > 0:
                return int(min(value, _MOST_TOKENS))
        return 0

    if billed := count("billed_units.input_tokens"):  # Cohere bills fewer tokens than it reads.
        return Usage(billed, count("billed_units.output_tokens"), min(count("cached_tokens"), billed))
    # Anthropic and Bedrock count the cache beside the input, and the others within it.
    read = count("cache_read_input_tokens", "cacheReadInputTokens", "cacheReadInputTokenCount")
    written = count("cache_creation_input_tokens", "cacheWriteInputTokens", "cacheWriteInputTokenCount")
    prompt = count("prompt_tokens", "promptTokenCount", "prompt_token_count", "total_input_tokens") or (
        count("input_tokens", "inputTokens", "inputTokenCount", "prompt_eval_count", "tokens.input_tokens")
        + read
        + written
    )
    prompt += count("toolUsePromptTokenCount", "tool_use_prompt_token_count", "total_tool_use_tokens")
    read = read or count(
        "prompt_tokens_details.cached_tokens",
        "input_tokens_details.cached_tokens",
        "prompt_cache_hit_tokens",
        "cachedContentTokenCount",
        "cached_content_token_count",
        "total_cached_tokens",
    )
    written = written or count(
        "prompt_tokens_details.cache_write_tokens", "input_tokens_details.cache_write_tokens"
    )
    # Gemini counts thoughts beside the output.
    thoughts = count("thoughtsTokenCount", "thoughts_token_count", "total_thought_tokens")
    output = thoughts + count(
        *("completion_tokens", "output_tokens", "outputTokens", "outputTokenCount", "eval_count"),
        *("candidatesTokenCount", "candidates_token_count", "total_output_tokens", "tokens.output_tokens"),
    )
    if "completion_tokens" in report:
        # So do some of the servers that follow OpenAI's API, and there only the total shows it.
        output = max(output, count("total_tokens") - prompt)
    reasoning = thoughts or count(
        "completion_tokens_details.reasoning_tokens", "output_tokens_details.reasoning_tokens"
    )
    if not prompt and not output:
        return None
    read = min(read, prompt)
    return Usage(prompt, output, read, min(written, prompt - read), min(reasoning, output))

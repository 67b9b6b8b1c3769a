"""Tells whose budget a request spends."""

import json
import re

from sidecar.policy import Refuse, Request

# Anthropic, Gemini and Azure each have a header of their own.
_KEY_HEADERS = ("x-api-key", "x-goog-api-key", "api-key")
# AWS signs each request anew, so only the key's id stays the same.
_AWS_KEY_ID = re.compile(r"AWS4-\S+\s+Credential=([^/]+)")


def caller_of(request: Request, source: str) -> str:
    """`source` is the param `caller`. The result may be a secret, so it is only ever hashed."""
    kind, _, name = source.partition(":")
    if kind == "everyone":
        return ""
    if kind == "key":
        found, what = _keys(request), "API key"
    elif kind == "header":
        found, what = [_credential(each) for each in request.headers.all(name)], f"{name} header"
    elif kind == "subject":
        auth = request.context.shared.auth_context
        is_known = auth and auth.authenticated and auth.subject
        found, what = [json.dumps([auth.issuer, auth.subject])] if is_known else [], "known caller"
    else:
        value = request.metadata.get(name)
        if type(value) is int:
            value = float(value)  # One gateway passes a number on as a float, and another as it is.
        found, what = [] if value in (None, "") else [json.dumps(value, sort_keys=True)], "known caller"
    callers = set(filter(None, found))
    if not callers:
        raise Refuse(401, f"The request has no {what}, so it has no budget.", code="unknown_caller")
    if len(callers) > 1:
        # Otherwise a made-up key beside the real one would get a new budget for each call.
        raise Refuse(400, f"The request has more than one {what}.", code="ambiguous_caller")
    return callers.pop()


def _keys(request: Request) -> list[str]:
    keys = [_credential(each) for each in request.headers.all("authorization")]
    keys += [each.strip() for name in _KEY_HEADERS for each in request.headers.all(name)]
    return keys + [each.strip() for each in request.query_all("key")]


def _credential(value: str) -> str:
    """One key is one caller, however its scheme is spelled and spaced."""
    if signed := _AWS_KEY_ID.match(value):
        return signed[1]
    words = value.split()
    return " ".join(words[1:] if words and words[0].lower() in ("bearer", "basic") else words)

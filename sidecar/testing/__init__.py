"""Tests a policy through the sidecar's real decoding and encoding, with no gateway and no socket."""

from sidecar.testing.harness import Harness
from sidecar.testing.passage import PolicyError, Result
from sidecar.wire.requests import Exchange, HttpRequest, HttpResponse

__all__ = ["Exchange", "Harness", "HttpRequest", "HttpResponse", "PolicyError", "Result"]

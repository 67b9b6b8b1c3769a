"""Ollama's errors."""

from typing import Any

from ...refusals import Refuse
from .problem import Dialect, with_details


class Ollama(Dialect):
    def body(self, refusal: Refuse) -> Any:
        return with_details({"error": refusal.reason, "code": refusal.code}, refusal)

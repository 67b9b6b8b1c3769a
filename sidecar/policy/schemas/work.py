"""What the keywords that we implement remember while one body is checked."""

from contextvars import ContextVar

# Patterns that backtrack get this much time for a body. A sound one needs a tenth of it or less.
_PATTERN_SECONDS = 0.1
_PATTERN_SECONDS_PER_BYTE = 2e-6
# The quick test of uniqueness writes items out as JSON, and does so again for each array around them.
_WRITTEN_BYTES_PER_BYTE = 4


class Work:
    def __init__(self, body_size: int, pattern_seconds: float | None = None) -> None:
        self.pattern_seconds = pattern_seconds or _PATTERN_SECONDS + _PATTERN_SECONDS_PER_BYTE * body_size
        self.bytes_to_write = _WRITTEN_BYTES_PER_BYTE * body_size
        self.names_by_id: dict[int, str] = {}
        self.names_by_content: dict[str, str] = {}
        self.options: dict[object, set[str]] = {}  # For each enum, the names of its arrays and objects.

    @property
    def exhausted(self) -> bool:
        return self.pattern_seconds <= 0


# The validator calls a keyword with nothing but the value.
WORK: ContextVar[Work] = ContextVar("work")

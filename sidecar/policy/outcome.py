"""What the end hook is told."""

from dataclasses import dataclass

from .host import How
from .llm.usage import Usage


@dataclass(frozen=True)
class Outcome:
    """How an exchange ended.

    `how` is "finished"; "refused", by this policy or another; "failed", if a hook or the gateway did; or
    "abandoned", if the client left. WSO2's engine reports only what this policy's own hooks see, so there any
    other end counts as abandoned, after eleven minutes.

    `status` is the backend's or this policy's refusal's, and None if there was neither. `usage` is what the
    provider reported. For a stream that reported none, or was cut short, it is an estimate.
    """

    how: How
    status: int | None
    usage: Usage
    model: str | None

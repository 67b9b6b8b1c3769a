"""What depends on a chain alone, worked out once so that no request pays for it."""

from collections.abc import Container, Iterable
from typing import Generic, Literal, Protocol, TypeVar

from sidecar.phases import PHASE_BY_NAME

BodyMode = Literal["none", "buffered", "streamable"]


class Link(Protocol):
    """One policy in a chain. The caller chooses the class, and keeps in it whatever a call needs."""

    @property
    def phases(self) -> Container[str]:
        """The names of the phases for which the policy has a hook."""

    @property
    def takes_facts(self) -> bool:
        """Whether the policy is written with the library. See `sidecar.policy.host`."""


L = TypeVar("L", bound=Link)


class Side(Generic[L]):
    """The phases of the request or of the response, each with its links in the order of their calls."""

    def __init__(self, name: Literal["request", "response"], links: tuple[L, ...]) -> None:
        self.headers_phase = PHASE_BY_NAME[f"{name}_headers"]
        self.body_phase = PHASE_BY_NAME[f"{name}_body"]
        self.chunk_phase = PHASE_BY_NAME[f"{name}_body_chunk"]
        self.needs_more_phase = PHASE_BY_NAME[f"needs_more_{name}_data"]

        ordered = links if name == "request" else links[::-1]
        self.header_links = tuple(link for link in ordered if self.headers_phase.name in link.phases)
        self.body_links = tuple(link for link in ordered if self.body_phase.name in link.phases)
        self.chunk_links = tuple(link for link in ordered if self.chunk_phase.name in link.phases)
        # The engine asks this question in the chain's own order on both sides.
        self.needs_more_links = tuple(link for link in links if self.needs_more_phase.name in link.phases)

        # A streaming policy has a whole-body hook too, so one policy that cannot stream makes all buffer.
        self.body_mode: BodyMode = "none"
        if self.body_links:
            self.body_mode = "streamable" if len(self.chunk_links) == len(self.body_links) else "buffered"


class Chain(Generic[L]):
    """Policies in the order in which a request meets them. It never changes, so threads may share it."""

    def __init__(self, links: Iterable[L]) -> None:
        self.links = tuple(links)
        self.request = Side("request", self.links)
        self.response = Side("response", self.links)
        self.needs_a_body = bool(self.request.body_links or self.response.body_links)
        self.needs_the_response = bool(self.response.header_links or self.response.body_links)

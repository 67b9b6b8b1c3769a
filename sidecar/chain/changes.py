"""The record of what policies have changed in a request or a response."""

from collections.abc import Iterable, Mapping

from apip_sdk_core.policy import v1alpha2 as sdk


class Changes:
    """What a proxy must be told about one message. A field that is None is unchanged.

    The record is cumulative, and applying it twice does no harm. `path`, `method`, `host` and
    `upstream_name` apply to a request, and `status` to a response.
    """

    # Most exchanges change none of these, so they are class defaults that cost an instance nothing.
    path: str | None = None  # It includes the query.
    method: str | None = None
    host: str | None = None
    upstream_name: str | None = None
    status: int | None = None
    body: bytes | None = None  # The proxy must also correct content-length.
    chunks_rewritten = False
    analytics_header_filter: sdk.DropHeaderAction | None = None

    def __init__(self) -> None:
        # Each lower-case name maps to the header's new value, or to None if the header is removed.
        self.headers: dict[str, str | None] = {}
        # Keeping only the values that were replaced saves copying all the headers for a snapshot.
        self._replaced: dict[str, list[str] | None] = {}

    def edit_headers(
        self, headers: dict[str, list[str]], to_set: Mapping[str, str], to_remove: Iterable[str]
    ) -> None:
        """Edits `headers` in place and records it. Removals come last, so they win within one action."""
        for name, value in to_set.items():
            name = name.lower()
            self._replaced.setdefault(name, headers.get(name))
            headers[name], self.headers[name] = [value], value
        for name in to_remove:
            name = name.lower()
            self._replaced.setdefault(name, headers.pop(name, None))
            self.headers[name] = None

    def original_header(self, headers: Mapping[str, list[str]], name: str) -> list[str] | None:
        """Returns the values that one of the edited `headers` had when the message arrived."""
        return self._replaced.get(name, headers.get(name))

    def original_headers(self, headers: Mapping[str, list[str]]) -> dict[str, list[str]]:
        """Returns the edited `headers` as they were when the message arrived."""
        return {name: values for name, values in {**headers, **self._replaced}.items() if values is not None}

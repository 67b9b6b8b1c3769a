"""Builds the SDK's context objects from an exchange, with the fields that the WSO2 engine would fill."""

import marshal
from typing import Any

from apip_sdk_core.policy import v1alpha2 as sdk

from sidecar.chain.changes import Changes
from sidecar.chain.traversal import Traversal
from sidecar.envoy.headers import HeaderValues
from sidecar.envoy.routes import Link
from sidecar.phases import Phase
from sidecar.wire_form.sdk_patches import headers_maker

_headers = headers_maker()
_REQUEST_KINDS = (sdk.RequestHeaderContext, sdk.RequestContext, sdk.RequestStreamContext)


class Contexts:
    """For one exchange. The SDK's `Headers` cannot be changed, so they share their values until an edit."""

    __slots__ = (
        "_authority",
        "_link",
        "_method",
        "_path",
        "_private",
        "_scheme",
        "_sent",
        "_status",
        "_traversal",
        "_upstream",
    )

    def __init__(self, traversal: Traversal[Any], headers: HeaderValues, authority: str, scheme: str) -> None:
        request = traversal.exchange.request
        self._traversal, self._authority, self._scheme = traversal, authority, scheme
        self._method, self._path = request.method, request.path
        self._sent = headers
        self._private: dict[Link, dict[str, Any]] = {}

    def response_began(self, headers: HeaderValues, status: int) -> None:
        self._upstream, self._status = headers, status

    def shared(self, link: Link) -> sdk.SharedContext:
        """Each call gets its own copy of the metadata, since a call that fails must leave no change."""
        exchange, self._link = self._traversal.exchange, link
        metadata = exchange.metadata | self._private[link] if link in self._private else exchange.metadata
        site = self._traversal.site
        return sdk.SharedContext(
            site.project_id,
            exchange.id,
            marshal.loads(marshal.dumps(metadata)) if metadata else {},
            site.api_id,
            site.api_name,
            site.api_version,
            site.api_kind,
            site.api_context,
            site.operation_path,
        )

    def keep_private(self, metadata: dict[str, Any]) -> None:
        """For a policy with `enforce: false`: what its call changed is shown to its own later calls alone."""
        if metadata:
            shared = self._traversal.exchange.metadata
            changed = {name: value for name, value in metadata.items() if (name, value) not in shared.items()}
            self._private[self._link] = changed

    def build(self, phase: Phase, shared: sdk.SharedContext) -> Any:
        traversal = self._traversal
        kind: Any = phase.context
        request, authority, scheme = traversal.exchange.request, self._authority, self._scheme
        headers = _current(self._sent, traversal.request_changes)
        downstream = sdk.DownstreamContext(
            sdk.DownstreamRequest(_headers(self._sent), self._path, self._method, authority, scheme)
        )
        backend = traversal.upstream
        url, base_path = (backend.url, backend.base_path) if backend else ("", "")
        if kind in _REQUEST_KINDS:
            if kind is not sdk.RequestHeaderContext:
                # The engine reads the pseudo-headers again once the header hooks have run.
                edited = traversal.request_changes.headers
                authority, scheme = edited.get(":authority") or authority, edited.get(":scheme") or scheme
            target = sdk.UpstreamRequestContext("", url, base_path) if backend else None
            rest = (request.path, request.method, authority, scheme, traversal.site.vhost, downstream, target)
            whole = (_body(request.body),) if kind is sdk.RequestContext else ()
            return kind(shared, headers, *whole, *rest)
        body = _body(request.body) if request.body is not None or traversal.request_is_empty else None
        response = traversal.exchange.response
        head = (shared, headers, body, request.path, request.method)
        response_headers = _current(self._upstream, traversal.response_changes)
        upstream = sdk.UpstreamResponseContext(
            "", url, base_path, sdk.UpstreamResponse(_headers(self._upstream), self._status)
        )
        if kind is sdk.ResponseContext:
            return kind(*head, response_headers, _body(response.body), response.status, downstream, upstream)
        return kind(*head, response_headers, response.status, downstream, upstream)


def _current(headers: HeaderValues, changes: Changes) -> sdk.Headers:
    if changes.headers:
        headers = headers.copy()
        for name, value in changes.headers.items():
            if value is None:
                headers.pop(name, None)
            else:
                headers[name] = (value,)
    return _headers(headers)


def _body(content: bytes | None) -> sdk.Body:
    return sdk.Body(content or b"", True, content is not None)

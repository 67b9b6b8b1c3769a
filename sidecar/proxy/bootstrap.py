"""Writes Envoy's configuration: one listener, whose requests pass the sidecars and go to one backend."""

from collections.abc import Sequence
from dataclasses import dataclass

from sidecar.envoy import BUFFER_METADATA, PROCESSOR_SERVICE, UPSTREAM_METADATA
from sidecar.proxy.endpoints import Backend, is_ip, needs_dns
from sidecar.proxy.overload import overload_manager
from sidecar.proxy.typed import Config, duration, extension, typed
from sidecar.settings.schema import Settings
from sidecar.transport.address import Address, TcpAddress, UnixAddress

STAT_PREFIX = "ingress"
_FILTER = "envoy.filters.http.ext_proc"
_SIDECARS, _BACKEND = "policy_sidecar", "backend"
# A stopping sidecar serves on for twice this long (see `sidecar.envoy.service`), so Envoy notices in time.
_HEALTH_INTERVAL = "0.5s"
# The most streams that the h2 transport takes on a connection. Envoy opens another connection beyond it.
_STREAMS_A_CONNECTION = 1000
# Envoy's default for a request or response on which nothing moves.
_IDLE_SECONDS = 300.0
# The limit of Envoy's schema for `message_timeout`.
_MAX_MESSAGE_SECONDS = 3600.0
# With this much unsent to a client or to a sidecar, Envoy stops reading from the source. It is Envoy's
# default for a connection, and a sixteenth of its default for an HTTP/2 stream.
_UNSENT_BYTES = 1 << 20
# Some of Envoy's buffers count in 32 bits.
_MAX_BUFFER_BYTES = 2**31 - 1


@dataclass(frozen=True)
class Gateway:
    """What Envoy is to do. `settings` are the sidecars', whose limits Envoy's must fit."""

    listener: TcpAddress
    backend: Backend
    keep_host: bool
    settings: Settings


def bootstrap(gateway: Gateway, sidecars: Sequence[Address], is_final: bool = False) -> Config:
    """Only a configuration that nobody will edit `is_final`, and tells the sidecars Envoy's buffer limit.

    If the real limit were lowered, they would take part of a body for the whole.
    """
    settings = gateway.settings
    metadata = {UPSTREAM_METADATA: str(gateway.backend)}
    if is_final:
        metadata[BUFFER_METADATA] = str(_body_bytes(settings))
    clusters = [sidecar_cluster(sidecars, settings), _backend_cluster(gateway.backend, settings)]
    return {
        "static_resources": {"listeners": [_listener(gateway, metadata)], "clusters": clusters},
        "overload_manager": overload_manager(settings),
    }


def ext_proc_filter(settings: Settings) -> Config:
    return extension(
        _FILTER,
        "filters.http.ext_proc.v3.ExternalProcessor",
        grpc_service={
            # Without an authority Envoy sends the cluster's name, whose underscore no host name has.
            "envoy_grpc": {"cluster_name": _SIDECARS, "authority": "policy-sidecar"},
            # In both cases no policy has seen the request, so another sidecar may safely take it.
            "retry_policy": {
                "retry_on": "connect-failure,refused-stream",
                "num_retries": 3,
                "retry_back_off": {"base_interval": "0.025s"},
            },
        },
        message_timeout=duration(_message_seconds(settings)),
        allow_mode_override=True,
        # The sidecar asks for a response when a route needs it. Otherwise Envoy would also send it the answer
        # to a malformed request, and close the client's connection without waiting for that to come back.
        processing_mode={"response_header_mode": "SKIP"},
        failure_mode_allow=False,
        # With use_remote_address this is the peer of the connection, whatever x-forwarded-for says.
        request_attributes=["source.address"],
        mutation_rules={"allow_all_routing": True},
        metadata_options={"receiving_namespaces": {"untyped": ["policy_sidecar"]}},
    )


def sidecar_cluster(sidecars: Sequence[Address], settings: Settings) -> Config:
    # A name stands for all of its addresses, as that of a headless Kubernetes service does.
    by_name = {"type": "STRICT_DNS", "dns_lookup_family": "V4_PREFERRED"}
    limits = {"max_concurrent_streams": _STREAMS_A_CONNECTION, "initial_stream_window_size": _UNSENT_BYTES}
    http2 = {"http2_protocol_options": limits}
    return _cluster(_SIDECARS, sidecars, by_name, settings) | {
        "typed_extension_protocol_options": {
            "envoy.extensions.upstreams.http.v3.HttpProtocolOptions": typed(
                "upstreams.http.v3.HttpProtocolOptions", explicit_http_config=http2
            )
        },
        "health_checks": [
            {
                "grpc_health_check": {"service_name": PROCESSOR_SERVICE, "authority": "policy-sidecar"},
                "interval": _HEALTH_INTERVAL,
                "no_traffic_interval": _HEALTH_INTERVAL,
                "timeout": "2s",
                "healthy_threshold": 1,
                "unhealthy_threshold": 1,
            }
        ],
        "common_lb_config": {
            # By default Envoy holds back a change of health for up to a second.
            "update_merge_window": "0s",
            # By default it ignores health once over half have failed. Here it does only when all have.
            "healthy_panic_threshold": {"value": 1},
        },
    }


def envoy_address(address: Address) -> Config:
    if isinstance(address, UnixAddress):
        return {"pipe": {"path": address.path}}
    return {"socket_address": {"address": address.host, "port_value": address.port}}


def _listener(gateway: Gateway, metadata: dict[str, str]) -> Config:
    settings = gateway.settings
    buffer_bytes = min(_UNSENT_BYTES, _body_bytes(settings))
    # A route's timeout covers the whole response, so it would cut server-sent events short.
    action: Config = {"cluster": _BACKEND, "timeout": "0s"}
    if not gateway.keep_host:
        action |= {"host_rewrite_literal": gateway.backend.authority, "append_x_forwarded_host": True}
    # A request whose body is still unchecked may have a path with no slash, which must match no route.
    route = {"match": {"prefix": "/"}, "route": action}
    # Envoy reads a single percent sign as the start of a variable.
    pairs = [{"key": key, "value": value.replace("%", "%%")} for key, value in metadata.items()]
    told = typed("filters.http.ext_proc.v3.ExtProcPerRoute", overrides={"grpc_initial_metadata": pairs})
    host = {
        "name": "all",
        "domains": ["*"],
        "routes": [route],
        "request_body_buffer_limit": _body_bytes(settings),
        "typed_per_filter_config": {_FILTER: told},
    }
    router = extension(
        "envoy.filters.http.router", "filters.http.router.v3.Router", suppress_envoy_headers=True
    )
    manager = extension(
        "envoy.filters.network.http_connection_manager",
        "filters.network.http_connection_manager.v3.HttpConnectionManager",
        stat_prefix=STAT_PREFIX,
        # This is the edge, so a client's own x-forwarded-proto and x-envoy-* headers are not believed.
        use_remote_address=True,
        normalize_path=True,
        stream_idle_timeout=duration(max(_IDLE_SECONDS, _message_seconds(settings))),
        # A client that sends its headers a byte at a time is never idle.
        request_headers_timeout=duration(_IDLE_SECONDS),
        http2_protocol_options={"initial_stream_window_size": buffer_bytes, "max_concurrent_streams": 100},
        route_config={"virtual_hosts": [host]},
        http_filters=[ext_proc_filter(settings), router],
    )
    return {
        "name": "http",
        "address": envoy_address(gateway.listener),
        # Otherwise a second Envoy would share the port in silence, and take half of the requests.
        "enable_reuse_port": False,
        "per_connection_buffer_limit_bytes": buffer_bytes,
        "filter_chains": [{"filters": [manager]}],
    }


def _backend_cluster(backend: Backend, settings: Settings) -> Config:
    # With every address of a name, `localhost` works whichever family the backend listens on.
    by_name = {"type": "LOGICAL_DNS", "dns_lookup_family": "ALL"}
    cluster = _cluster(_BACKEND, [backend.address], by_name, settings)
    if backend.ca_file is None:
        return cluster
    host = backend.address.host.removesuffix(".")
    # Envoy checks neither the chain nor the name unless it is told to.
    name = {"san_type": "IP_ADDRESS" if is_ip(host) else "DNS", "matcher": {"exact": host}}
    checks = {"trusted_ca": {"filename": backend.ca_file}, "match_typed_subject_alt_names": [name]}
    cluster["transport_socket"] = extension(
        "envoy.transport_sockets.tls",
        "transport_sockets.tls.v3.UpstreamTlsContext",
        common_tls_context={
            "tls_params": {"tls_maximum_protocol_version": "TLSv1_3"},
            "validation_context": checks,
        },
        **({} if is_ip(host) else {"sni": host}),
    )
    return cluster


def _cluster(name: str, addresses: Sequence[Address], by_name: Config, settings: Settings) -> Config:
    endpoints = [{"endpoint": {"address": envoy_address(address)}} for address in addresses]
    # Envoy's defaults of 1,024 requests and 3 retries would refuse long before the sidecar's own limit does.
    limits = ("max_connections", "max_pending_requests", "max_requests", "max_retries")
    return {
        "name": name,
        **(by_name if any(map(needs_dns, addresses)) else {"type": "STATIC"}),
        "load_assignment": {"cluster_name": name, "endpoints": [{"lb_endpoints": endpoints}]},
        "circuit_breakers": {"thresholds": [dict.fromkeys(limits, settings.max_pending)]},
    }


def _body_bytes(settings: Settings) -> int:
    """The most that Envoy buffers of a request. It cannot be below HTTP/2's smallest window."""
    return min(max(settings.max_body_bytes, 65535), _MAX_BUFFER_BYTES)


def _message_seconds(settings: Settings) -> float:
    """Envoy waits twice the longest timeout, so that it is the sidecar that reports a late policy."""
    own = [policy["timeout"] for policy in settings.policies.values() if "timeout" in policy]
    return min(2 * max([settings.timeout, *own]) + 1, _MAX_MESSAGE_SECONDS)

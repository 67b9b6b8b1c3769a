"""Bounds Envoy's connections and its memory.

The sidecar already shares out, by route, the requests whose length it knows. This is the last resort, for
those of unknown length and for clients that read slowly, and it cannot tell one route from another.
"""

from sidecar.envoy import BUFFERED_PER_PENDING_BYTE
from sidecar.proxy.typed import Config, duration, extension
from sidecar.settings.schema import Settings

_HEAP = "envoy.resource_monitors.fixed_heap"
# These were chosen by hand. Envoy's heap is about a third of this when it is idle.
_BASE_BYTES = 64 << 20
# A fast client sends some tens of MiB in this time, which is how far the heap can get past its limit.
_CHECK_SECONDS = 0.05
# From this share of the limit on, the idle timeouts shrink, and at the limit they are this short.
_PRESSURE, _LEAST_IDLE_SECONDS = 0.9, 2.0


def heap_bytes(settings: Settings) -> int:
    """Room for the requests that Envoy buffers, and for the copies on their way to the sidecar and back."""
    pending = max(settings.max_pending_bytes, settings.max_body_bytes)
    return _BASE_BYTES + (BUFFERED_PER_PENDING_BYTE + 1) * pending


def overload_manager(settings: Settings) -> Config:
    connections = extension(
        "envoy.resource_monitors.global_downstream_max_connections",
        "resource_monitors.downstream_connections.v3.DownstreamConnectionsConfig",
        max_active_downstream_connections=settings.max_pending,
    )
    heap = extension(
        _HEAP, "resource_monitors.fixed_heap.v3.FixedHeapConfig", max_heap_size_bytes=heap_bytes(settings)
    )
    timers = [
        {"timer": f"HTTP_DOWNSTREAM_{kind}_IDLE", "min_timeout": duration(_LEAST_IDLE_SECONDS)}
        for kind in ("CONNECTION", "STREAM")
    ]
    # Ending the requests that have stalled is what makes room again.
    end_the_stalled = {
        "name": "envoy.overload_actions.reduce_timeouts",
        "triggers": [{"name": _HEAP, "scaled": {"scaling_threshold": _PRESSURE, "saturation_threshold": 1}}],
        "typed_config": {
            "@type": "type.googleapis.com/envoy.config.overload.v3.ScaleTimersOverloadActionConfig",
            "timer_scale_factors": timers,
        },
    }
    # Refusing new requests is not enough, since the open ones can each still grow to a whole body.
    actions = ("stop_accepting_requests", "reset_high_memory_stream")
    return {
        "refresh_interval": duration(_CHECK_SECONDS),
        "resource_monitors": [connections, heap],
        "actions": [end_the_stalled, *(_at_the_limit(f"envoy.overload_actions.{name}") for name in actions)],
        "loadshed_points": [_at_the_limit("envoy.load_shed_points.http1_server_abort_dispatch")],
        # Envoy then tracks, and can reset, the HTTP/2 streams that hold 1 MiB or more.
        "buffer_factory_config": {"minimum_account_to_track_power_of_two": 20},
    }


def _at_the_limit(name: str) -> Config:
    return {"name": name, "triggers": [{"name": _HEAP, "threshold": {"value": 1}}]}

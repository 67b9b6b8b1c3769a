"""What all of Envoy's streams share."""

from sidecar.calls.scheduler import Scheduler
from sidecar.envoy import BUFFERED_PER_PENDING_BYTE
from sidecar.envoy.coding_threads import CodingThreads
from sidecar.envoy.media import MOST_FILE_BYTES
from sidecar.envoy.request_ids import RequestIds
from sidecar.envoy.room import Room
from sidecar.envoy.routes import Routes
from sidecar.lanes.cores import usable_cores
from sidecar.settings.schema import Settings
from sidecar.telemetry.metrics import Metrics


class Resources:
    def __init__(self, settings: Settings, routes: Routes, scheduler: Scheduler, metrics: Metrics) -> None:
        self.routes, self.scheduler = routes, scheduler
        self.max_body_bytes = settings.max_body_bytes
        # The first has the bodies that we hold, and the second those that Envoy buffers for us.
        self.room = Room(settings.max_pending_bytes)
        self.envoys_room = Room(
            max(BUFFERED_PER_PENDING_BYTE * settings.max_pending_bytes, self.max_body_bytes)
        )
        self.file_room = Room(MOST_FILE_BYTES)  # It has the media that is set aside.
        self.request_ids = RequestIds()
        self.coding_threads = CodingThreads(usable_cores())
        self.has_seen_a_response = False  # Only advice in the log depends on this.
        self.refusals = metrics.counter(
            "envoy_refusals", "Requests from Envoy that the sidecar itself refused.", "reason"
        )
        metrics.gauge("envoy_held_bytes", "Parts of bodies that wait to be checked.", lambda: self.room.bytes)

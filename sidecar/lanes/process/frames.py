"""What passes between the sidecar and a worker: pickled tuples, each behind its length.

    to the worker                                    back
    (settings, policy), once, first
    (OPEN, ticket, key, InstanceSpec)                (ticket, Opened | Failure)
    (CLOSE, ticket, key, Instance.destroyed)         (ticket, what went wrong, or "")
    (RUN, ticket, key, [PackedCall])                 (ticket, [Outcome])
    (COUNT, ticket, key, None)                       (ticket, how many exchanges the instance has open)
    (IMPORT, ticket, 0, None)                        (ticket, why the import failed, or None)
    (CANCEL, 0, 0, None)                             nothing: is_cancelled() becomes true
    (INTERRUPT, 0, 0, None)                          nothing: an exception is raised in the sync hook
    (STOP, 0, 0, None)                               nothing: the worker exits
    nothing                                          (METRICS, [Metric]), whenever its policy's have changed

Both ends are our own code, on one machine, so they share the monotonic clock.
"""

import pickle
import struct
from typing import Any, NamedTuple

from sidecar.lanes.work import Codec

IMPORT, OPEN, CLOSE, RUN, COUNT = "import", "open", "close", "run", "count"
CANCEL, INTERRUPT, STOP = "cancel", "interrupt", "stop"
METRICS = -1  # in place of a ticket
LENGTH = struct.Struct("!I")


class Opened(NamedTuple):
    batched: dict[str, bool]  # for each hook, by phase name
    takes_facts: bool
    skips_media: bool
    warnings: list[str]


class PackedCall(NamedTuple):
    codec: Codec
    request: Any  # as the codec packed it
    phase: str
    deadline: float


def frame(message: Any) -> list[bytes]:
    data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return [LENGTH.pack(len(data)), data]

"""What passes between the sidecar and a worker: pickled tuples, each behind its length.

    to the worker                                    back
    (settings, policy), once, first
    (OPEN, ticket, key, InitPolicyRequest bytes)     (ticket, Opened | Failure)
    (CLOSE, ticket, key, None)                       (ticket, what went wrong, or "")
    (RUN, ticket, key, [(request bytes, deadline)])  (ticket, [Outcome])

Both ends are our own code, on one machine, so they share the monotonic clock.
"""

import pickle
import signal
import struct
from typing import Any, NamedTuple

OPEN, CLOSE, RUN = "open", "close", "run"
LENGTH = struct.Struct("!I")
# The first makes is_cancelled() true. The second raises in the hook.
CANCEL_SIGNAL, INTERRUPT_SIGNAL = signal.SIGRTMIN + 3, signal.SIGRTMIN + 4


class Opened(NamedTuple):
    description: bytes  # an InitPolicyResponse
    batched: dict[str, bool]  # for each hook, by payload name


def frame(message: Any) -> list[bytes]:
    data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return [LENGTH.pack(len(data)), data]

"""What a gateway's front and the library tell each other, beyond the SDK's hooks.

WSO2's engine and the stock executor know none of this, and the library then falls back on guesses and timers.
An exported policy has its own copy of these classes, so both sides go by attribute and never by type.

- A compiled policy has `takes_facts`. A front may then pass `Facts` in place of a hook's params, and need not
  ask `needs_more_response_data`.
- One that `skips_media` may be given a body with stand-ins for its media, or only the start of a binary one.
- Given `Facts`, a chunk hook may return a `Hold`.
- A compiled policy that keeps state has `on_exchange_end(metadata, how)`. A front calls it when an exchange
  is over and `has_open_state` in the metadata that the policy would see. It must go where the exchange's
  other calls went.
- Such a policy also has `open_exchanges`. Its `close()` ends them, so a front that can wait should.
"""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from apip_sdk_core.policy import v1alpha2 as sdk

How = Literal["finished", "refused", "failed", "abandoned"]
# The metadata has the handle of a policy's state under a key that starts so. It is empty once that has ended.
STATE_PREFIX = "sidecar.state:"
# Each stand-in for media has these digits, which were drawn at random. A policy that would have to judge the
# media itself, as a schema does, can look for them and refuse.
STAND_IN_MARK = "9274061835507142"


class Facts(NamedTuple):
    is_decoded: bool  # The body or chunk of this call has no content coding left.
    client_address: str | None


class Hold(sdk.ForwardResponseChunk):
    """Send nothing for this chunk. The SDK cannot say that, since an empty body means "unchanged"."""

    holds = True


def has_open_state(metadata: Mapping[str, Any]) -> bool:
    return any(value and key.startswith(STATE_PREFIX) for key, value in metadata.items())

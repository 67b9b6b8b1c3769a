"""jh2, set up as a server with our limits."""

from typing import Any

from jh2.config import H2Configuration
from jh2.connection import H2Connection
from jh2.hyperframe.frame import GoAwayFrame
from jh2.settings import SettingCodes, Settings

from sidecar.transport.seam import MAX_STREAMS

STREAM_WINDOW = 4 << 20
CONNECTION_WINDOW = 16 << 20
MAX_HEADER_BYTES = 16 << 10
MAX_FRAME_BYTES = 256 << 10
_DEFAULT_WINDOW = 65_535
_PROTOCOL_DEFAULTS = {SettingCodes.INITIAL_WINDOW_SIZE: _DEFAULT_WINDOW, SettingCodes.HEADER_TABLE_SIZE: 4096}


class _Connection(H2Connection):  # type: ignore[misc]
    MAX_CLOSED_STREAMS = 4096  # that it remembers
    DEFAULT_MAX_HEADER_LIST_SIZE = MAX_HEADER_BYTES


def server_connection() -> Any:
    # Our own headers are constants, so only the client's need checking.
    config = H2Configuration(
        client_side=False, validate_outbound_headers=False, normalize_outbound_headers=False
    )
    http2 = _Connection(config)
    http2.local_settings = Settings(
        client=False,
        initial_values={
            SettingCodes.MAX_CONCURRENT_STREAMS: MAX_STREAMS,
            SettingCodes.MAX_HEADER_LIST_SIZE: MAX_HEADER_BYTES,
            SettingCodes.INITIAL_WINDOW_SIZE: STREAM_WINDOW,
            SettingCodes.MAX_FRAME_SIZE: MAX_FRAME_BYTES,
        },
    )
    # jh2 would assume a browser's settings for a client that names none, and overrun grpc-go's window.
    http2.remote_settings = Settings(client=True, initial_values=_PROTOCOL_DEFAULTS)
    http2.max_inbound_frame_size = MAX_FRAME_BYTES
    http2.initiate_connection()
    http2.increment_flow_control_window(CONNECTION_WINDOW - _DEFAULT_WINDOW)
    return http2


def graceful_goaway(last_stream_id: int) -> bytes:
    """As a bare frame, because after its own `close_connection` jh2 would not let open streams finish."""
    return bytes(GoAwayFrame(0, last_stream_id=last_stream_id).serialize())

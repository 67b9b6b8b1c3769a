"""What the policies that ask a service share: the types of their params, and the log of an outage."""

import logging
import re
from typing import Annotated, Any

from yarl import URL

# These describe one connection or one body, and would corrupt another message.
HOP_HEADERS = frozenset(
    {"connection", "content-length", "expect", "host", "keep-alive", "te", "transfer-encoding", "upgrade"}
)

_SCHEME_AND_HOST = r"^\s*[Hh][Tt][Tt][Pp][Ss]?://(:?@)?(\[[^/?#@]+\]|[^/?#@:\[\]]+)(:[^/?#@]*)?([/?#]|$)"
_UP_TO_65535 = "0*([0-9]{0,4}|[1-5][0-9]{4}|6[0-4][0-9]{3}|65[0-4][0-9]{2}|655[0-2][0-9]|6553[0-5])"
_PORT = rf"^[^/]*//(:?@)?(\[[^/?#]+\]|[^/?#:]+)(:{_UP_TO_65535})?([/?#]|\s*$)"
# These tell the gateway's controller what `service_url` checks.
URL_RULES = {"allOf": [{"pattern": _SCHEME_AND_HOST}, {"pattern": _PORT}]}
# The maximum stays below the call timeout in the definitions, so that the client gets the policy's 503.
Timeout = Annotated[float, {"exclusiveMinimum": 0, "maximum": 25}]


def service_url(where: str, text: str) -> URL:
    """Return the param named `where` as a URL to ask. An error does not quote it, as it may hold a key."""
    try:
        url = URL(text)
        usable = url.scheme in ("http", "https") and url.host
    except ValueError:
        usable = False
    if not usable:
        raise ValueError(f"{where} must be an absolute http or https URL")
    if url.user or url.password:
        raise ValueError(f"{where} must not hold credentials: they would not be sent")
    return url


def none_of(headers: frozenset[str]) -> dict[str, Any]:
    """A schema that refuses these names. No flag ignores case in both Go's and ECMAScript's patterns."""
    names = re.sub("[a-z]", lambda letter: f"[{letter[0].upper()}{letter[0]}]", "|".join(sorted(headers)))
    return {"not": {"pattern": f"^({names})$"}}


class Outage:
    """Only the first failure in a row is a warning, so that an outage does not flood the log."""

    def __init__(self, logger: logging.Logger, what: str) -> None:
        self._logger, self._what, self._level = logger, what, logging.WARNING

    def report(self, cause: Exception, action: str = "refusing") -> None:
        level, self._level = self._level, logging.DEBUG
        self._logger.log(level, "%s, %s requests: %s", self._what, action, str(cause))

    def end(self) -> None:
        self._level = logging.WARNING

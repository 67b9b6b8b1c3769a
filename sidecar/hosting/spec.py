"""What an instance is made from, whichever protocol asked for it."""

import hashlib
import json
import marshal
from collections.abc import Callable
from dataclasses import astuple, dataclass
from functools import cached_property, partial
from typing import Any

from apip_sdk_core.policy import v1alpha2 as sdk


def copier_of(params: dict[str, Any]) -> Callable[[], dict[str, Any]]:
    """A function that makes deep copies. Each call gets its own params, since a hook may change them."""
    nested = any(isinstance(value, (dict, list)) for value in params.values())
    # marshal copies JSON values about ten times as fast as copy.deepcopy.
    return partial(marshal.loads, marshal.dumps(params)) if nested else dict(params).copy


@dataclass(frozen=True)
class InstanceSpec:
    """The arguments for a policy's factory. They are never changed, and a policy gets only copies."""

    name: str
    version: str  # as it was asked for, which may be only the major version
    metadata: sdk.PolicyMetadata
    params: dict[str, Any]  # JSON values, with every number a float
    caller_route: str = ""  # the route of the first call, where the metadata names none

    @cached_property
    def owner(self) -> tuple[str, str]:
        """The policy and the route whose share of the threads and of the cache this instance uses."""
        return self.name, self.metadata.route_name or self.caller_route

    @cached_property
    def digest(self) -> bytes:
        """A hash of the contents, for use as a key: equal specs have equal digests."""
        text = json.dumps([self.name, self.version, astuple(self.metadata), self.params], sort_keys=True)
        return hashlib.sha256(text.encode()).digest()

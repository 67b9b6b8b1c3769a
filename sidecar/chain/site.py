"""What the engine tells every hook about the place where its chain is deployed."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Site:
    """The defaults are those of a WSO2 API that takes every path on every host."""

    api_id: str
    api_name: str
    api_version: str = "v1"
    api_kind: str = "RestApi"
    api_context: str = "/"
    operation_path: str = "/*"
    project_id: str = ""
    vhost: str = "*"


@dataclass(frozen=True)
class Upstream:
    """The backend. The engine keeps its scheme and host apart from its path, and gives it no name."""

    url: str
    base_path: str = "/"

    @classmethod
    def at(cls, url: str) -> "Upstream":
        scheme, separator, rest = url.rpartition("://")
        host, _, path = rest.partition("/")
        return cls(scheme + separator + host, f"/{path}")


# The tools that stand in for a gateway pretend to serve this API.
LOCAL_SITE, LOCAL_UPSTREAM = Site("local", "local"), Upstream("http://localhost")

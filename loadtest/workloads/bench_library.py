"""Does what bench_headers.py does, on the library."""

from dataclasses import dataclass

from sidecar.policy import Request, policy


@dataclass
class Params:
    header: str


@policy
def copy_tenant(request: Request, params: Params) -> None:
    request.headers[params.header] = request.headers["x-tenant"]

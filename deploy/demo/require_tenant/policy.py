from sidecar.policy import Refuse, Request, policy


@policy
def require_tenant(request: Request) -> None:
    if not request.headers.get("x-tenant"):
        raise Refuse(403, "Name your tenant in x-tenant.")
    request.headers["x-tier"] = "gold"

"""The library for writing policies. docs/writing-policies.md is its guide.

    from sidecar.policy import Refuse, Request, policy

    @policy
    def require_tenant(request: Request) -> None:
        if "x-tenant" not in request.headers:
            raise Refuse(403, "Send x-tenant.")

A policy compiles to the SDK's hooks, so it runs wherever those do. To read the code, start at `base.py`,
which is what an author sees, and then `hooks.py`, which is what a gateway sees.

`policy-sidecar export` copies this package into a policy's folder, for the stock executor. So it imports
nothing else from `sidecar`, and its modules import each other by relative names.
"""

from .base import Outcome, Policy, policy
from .events import Event, Events
from .guard import Guard, GuardParams
from .llm.usage import Usage
from .messages import Headers, Request, Response
from .params import param
from .refusals import Refuse

__all__ = [
    "Event",
    "Events",
    "Guard",
    "GuardParams",
    "Headers",
    "Outcome",
    "Policy",
    "Refuse",
    "Request",
    "Response",
    "Usage",
    "param",
    "policy",
]

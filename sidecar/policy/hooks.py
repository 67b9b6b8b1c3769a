"""Compiles a policy to the SDK's hooks.

The SDK wants each phase declared by a base class, a mode and a method. `compile_policy` derives all three
from the hooks that the author wrote, and each method leads to one coroutine of `Route`. For an async policy
the gateway awaits it, and for any other `batching.run` steps it by hand.
"""

import asyncio
import difflib
import dis
import inspect
from abc import ABCMeta
from collections.abc import Callable
from typing import Any

from apip_sdk_core.policy import v1alpha2 as sdk

from . import batching
from .exchanges import TABLE
from .messages import Request
from .refusals import Refuse
from .route import HOOKS, Route

_HEADERS, _BODY = sdk.HeaderProcessingMode, sdk.BodyProcessingMode


class _Compiled(ABCMeta):
    """`isinstance` with an SDK class asks each of its subclasses, even one that another thread is making.

    Until it is made, such a class shares its first base's caches, and gives that base's answers.
    """

    __subclasscheck__ = type.__subclasscheck__


def compile_policy(kind: Any, params: dict[str, Any]) -> sdk.Policy:
    """`kind` is the route's own subclass of the author's policy."""
    opens_async = inspect.iscoroutinefunction(kind.setup)
    if not opens_async:
        kind.setup()
    hooks = hooks_of(kind)
    route = Route(kind, frozenset(hooks), params)
    has_sync_batch = hasattr(kind, "batch") and not inspect.iscoroutinefunction(kind.batch)
    closes_async = inspect.iscoroutinefunction(kind.teardown)
    is_async = not has_sync_batch and any(map(awaits, hooks.values()))
    streams = "stream" in hooks or ("end" in hooks and "response_body" not in hooks)
    # Another policy may refuse the response before its body gets here, and the end hook should know of it.
    sees_status = "response" in hooks or "end" in hooks
    # A stream's validators must go with its headers, before anyone knows whether it will change.
    sees_status |= "stream" in hooks
    reads_response = streams or "response_body" in hooks
    phases: dict[type, tuple[str, Callable[..., Any], bool]] = {
        sdk.RequestHeaderPolicy: (
            "on_request_headers",
            route.request,
            route.opens_exchanges or "request" in hooks,
        ),
        sdk.RequestPolicy: ("on_request_body", route.request_body, "request_body" in hooks),
        sdk.ResponseHeaderPolicy: ("on_response_headers", route.response, sees_status),
        sdk.StreamingResponsePolicy: ("on_response_body_chunk", route.chunk, streams),
        sdk.ResponsePolicy: ("on_response_body", route.response_body, reads_response),
    }
    bases = tuple(base for base, (_, _, is_needed) in phases.items() if is_needed)
    mode = sdk.ProcessingMode(
        request_header_mode=_HEADERS.PROCESS if sdk.RequestHeaderPolicy in bases else _HEADERS.SKIP,
        request_body_mode=_BODY.BUFFER if "request_body" in hooks else _BODY.SKIP,
        response_header_mode=_HEADERS.PROCESS if sees_status else _HEADERS.SKIP,
        response_body_mode=_BODY.STREAM if streams else _BODY.BUFFER if reads_response else _BODY.SKIP,
    )
    method = _async_method if is_async else _sync_method
    members: dict[str, Any] = {name: method(step) for name, step, is_needed in phases.values() if is_needed}
    members |= {"mode": lambda self: mode, "takes_facts": True, "policy_class": kind}
    members["skips_media"] = not kind.reads_media or not hooks.keys() & {
        "request_body",
        "response_body",
        "stream",
    }
    if hooks.keys() == {"request"} and not awaits(hooks["request"]):
        members["on_request_headers"] = _lone_request_hook(route)
    if has_sync_batch and "request_body" in hooks:
        members["on_request_body_batch"] = lambda self, calls: batching.run_together(
            [route.request_body(*arguments) for arguments in calls]
        )
    if streams:
        members["needs_more_response_data"] = lambda self, data: "stream" in hooks and kind.needs_more(data)
    if route.keeps_state:
        members["on_exchange_end"] = method(route.end)
        members["open_exchanges"] = property(lambda self: TABLE.count(route))
    if is_async or opens_async or closes_async:

        async def aopen(self: object) -> None:
            route.loop = asyncio.get_running_loop() if is_async else None
            if opens_async:
                await kind.setup()

        members["aopen"] = aopen
    if is_async or closes_async:
        members["aclose"] = _async_method(route.close)
    else:
        members["close"] = _sync_method(route.close)
    compiled: sdk.Policy = _Compiled(kind.__name__, bases, members)()
    return compiled


def hooks_of(kind: Any) -> dict[str, Any]:
    hooks = {name: hook for name in HOOKS if (hook := getattr(kind, name, None)) is not None}
    for name, hook in hooks.items():
        if not callable(hook):
            raise TypeError(f"{kind.__name__}.{name} is the name of a hook, so it must be a method")
        if inspect.isasyncgenfunction(inspect.unwrap(hook)) != (name == "stream"):
            rule = "must be `async def`, and yield its events" if name == "stream" else "must not yield"
            raise TypeError(f"{kind.__name__}.{name} {rule}")
    for name in dir(kind):
        # Such a method would never be called, and the policy would seem to let everything pass.
        meant = difflib.get_close_matches(name.removeprefix("on_").removesuffix("_headers"), HOOKS, 1, 0.9)
        is_method = name[0] != "_" and inspect.isfunction(getattr(kind, name, None))
        if meant and is_method and meant[0] not in hooks and not hasattr(kind, meant[0]):
            raise TypeError(f"{kind.__name__}.{name} is no hook; did you mean {meant[0]}?")
    if not hooks:
        raise TypeError(f"{kind.__name__} has no hook; define one of {', '.join(HOOKS)}")
    return hooks


def awaits(hook: Any) -> bool:
    """Every `stream` is async, so only an `await` or an `async with` in it shows that it needs a loop."""
    function = inspect.unwrap(hook)
    if inspect.isasyncgenfunction(function):
        return any(step.opname == "GET_AWAITABLE" for step in dis.get_instructions(function))
    return inspect.iscoroutinefunction(function) or inspect.iscoroutinefunction(hook)


def _sync_method(step: Callable[..., Any]) -> Callable[..., Any]:
    return lambda self, *arguments: batching.run(step(*arguments))


def _async_method(step: Callable[..., Any]) -> Callable[..., Any]:
    async def method(self: object, *arguments: Any) -> Any:
        return await step(*arguments)

    return method


def _lone_request_hook(route: Route) -> Callable[..., Any]:
    """The commonest policy has no state and no coroutine, and should cost what an SDK hook does."""
    kind, edits = route.kind, sdk.UpstreamRequestHeaderModifications

    def on_request_headers(self: object, execution: object, context: Any, facts: object) -> Any:
        request = Request(context, facts, execution)
        try:
            if (returned := kind().request(request)) is not None:
                route.reject_result("request", returned)
        except Refuse as refusal:
            return route.answer(refusal, context)
        return request._action(edits)

    return on_request_headers

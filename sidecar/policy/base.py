"""What an author writes: a subclass of `Policy`, or a function under `@policy`."""

import inspect
import typing
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any, ClassVar, Generic, TypeVar, overload

from apip_sdk_core.policy import v1alpha2 as sdk

from .batching import ask
from .events import may_be_cut
from .hooks import compile_policy
from .outcome import Outcome
from .params import read_params
from .route import HOOKS

__all__ = ["Outcome", "Policy", "policy"]

P = TypeVar("P")


@dataclass
class NoParams:
    pass


class Policy(Generic[P]):
    """A policy. There is one object for each exchange, so `self` holds that exchange's state.

        class Meter(Policy[Params]):
            def request(self, request: Request) -> None:
                self.tenant = request.headers.get("x-tenant", "")

            def end(self, outcome: Outcome) -> None:
                spent[self.tenant] += outcome.usage.total

    `Params` is a dataclass, and `self.params` has the route's values. Define the hooks that you need, and
    the gateway sends only what those need. Each may be `async def`, and all but `end` may raise `Refuse`.

        request(self, request)          the request's headers
        request_body(self, request)     the same with its whole body
        response(self, response)        the response's headers
        response_body(self, response)   the same with its whole body
        stream(self, events)            an async generator of the response's events
        end(self, outcome)              once, however the exchange ends

    With both `stream` and `response_body`, a response goes to one of them, as the gateway streams it or not.

    Each route has a subclass of its own. So what is slow to make, such as a model or a client, goes on `cls`
    in the class method `setup`, and is released in `teardown`.
    """

    params: P
    route: ClassVar[sdk.PolicyMetadata]
    # A policy that reads responses asks the backend not to compress them, unless this is false. Otherwise a
    # client could ask for a coding that the gateway cannot decode.
    asks_for_plain_responses: ClassVar[bool] = True
    # A policy that looks only at text sets this to false. Behind Envoy it then gets a large body with short
    # stand-ins for its media, or only the start of a download, and so media of any size can pass.
    reads_media: ClassVar[bool] = True

    @classmethod
    def setup(cls) -> Any:
        """Runs once for each route, with `cls.params` set. An exception fails the route. It may be async."""

    @classmethod
    def teardown(cls) -> Any:
        """Runs once, after the route's last exchange has ended. It may be async."""

    @classmethod
    def skip(cls, *hooks: str) -> None:
        """Call it in a sync `setup` to leave out the hooks that this route's params do not need."""
        for hook in hooks:
            if hook not in HOOKS:
                raise ValueError(f"no hook is called {hook!r}; there are {', '.join(HOOKS)}")
            setattr(cls, hook, None)

    async def batched(self, items: Sequence[Any]) -> Sequence[Any]:
        """Returns a result for each item, from the class method `batch(cls, items)`, which you define.

        The sidecar gathers the items of the requests that wait into one call of it, which suits a model. A
        policy with a sync `batch` runs on threads, so its hooks may await nothing but this.
        """
        return await ask(type(self), items)

    @classmethod
    def needs_more(cls, data: bytes) -> bool:
        """Behind WSO2, whether the gateway should wait for more of a stream before `stream` gets these bytes.

        That engine must be sent something for each chunk, so one that yields nothing costs a filler. It asks
        with nothing but the bytes, which makes this a guess. A wrong one costs a delay or a filler.
        """
        return may_be_cut(data)

    @classmethod
    def params_type(cls) -> type:
        """The dataclass in the brackets of the nearest base class that has one."""
        for each in cls.__mro__:
            for base in vars(each).get("__orig_bases__", ()):
                if issubclass(typing.get_origin(base), Policy):
                    [argument] = typing.get_args(base)
                    if isinstance(found := getattr(argument, "__bound__", None) or argument, type):
                        return found
        return NoParams

    @classmethod
    def get_policy(cls, metadata: sdk.PolicyMetadata, params: dict[str, Any]) -> sdk.Policy:
        """The SDK's factory. A module needs `get_policy = Mine.get_policy` if it has several policies."""
        members = {"params": read_params(cls.params_type(), params), "route": metadata}
        for_route = type(cls.__name__, (cls,), members | {"__module__": cls.__module__})
        return compile_policy(for_route, params)


_HOOK_BY_ARGUMENT = {"request": "request", "response": "response", "events": "stream"}
_Function = Callable[..., Any]


@overload
def policy(function: _Function, /) -> type[Policy[Any]]: ...
@overload
def policy(*, body: bool = False) -> Callable[[_Function], type[Policy[Any]]]: ...
def policy(function: _Function | None = None, /, *, body: bool = False) -> Any:
    """Makes a policy of one function, whose first argument is called `request`, `response` or `events`.

        @policy(body=True)
        def only_small_models(request: Request, params: Params) -> None: ...

    With `body=True` it gets the whole body too. A second argument gets the params, and its annotation is
    their dataclass.
    """
    if function is None:
        return lambda function: _policy_of(function, body)
    return _policy_of(function, body)


def _policy_of(function: _Function, body: bool) -> type[Policy[Any]]:
    first, *others = list(inspect.signature(function).parameters) or [""]
    kind = typing.get_type_hints(function).get(others[0]) if others else NoParams
    if first not in _HOOK_BY_ARGUMENT or len(others) > 1 or kind is None:
        raise TypeError(
            f"{function.__name__} must take `request`, `response` or `events`, and then at most its params, "
            "annotated with their dataclass"
        )

    def hook(self: Policy[Any], message: Any) -> Any:
        return function(message, self.params) if others else function(message)

    hook.__wrapped__ = function  # type: ignore[attr-defined]
    name = _HOOK_BY_ARGUMENT[first] + ("_body" if body and first != "events" else "")
    members = {name: hook, "params_type": staticmethod(lambda: kind), "__module__": function.__module__}
    return type(function.__name__, (Policy,), members | {"__doc__": function.__doc__})


def policies_in(module: ModuleType) -> list[type[Policy[Any]]]:
    """The policies that a module defines, without those that are only another's base class."""
    own = {
        each: None
        for each in vars(module).values()
        if isinstance(each, type) and issubclass(each, Policy) and each.__module__ == module.__name__
    }
    return [each for each in own if not any(each in other.__mro__[1:] for other in own)]

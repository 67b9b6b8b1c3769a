"""An instance of a policy, and its hooks."""

import asyncio
import copy
import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any, Literal

from sidecar.control.lane_choice.learner import LaneLearner
from sidecar.control.profile import Profile
from sidecar.errors import CallError
from sidecar.hosting.catalog import Policy
from sidecar.hosting.inspection.dead_hooks import dead_hooks
from sidecar.hosting.inspection.methods import find_batch_form, find_hook
from sidecar.hosting.spec import InstanceSpec, copier_of
from sidecar.phases import END, PHASE_BY_NAME, PHASES, Phase
from sidecar.telemetry.metrics import CallSeries

# Where a hook's calls are sent. "auto" chooses between inline and a thread for each call, and "dedicated" is
# the one thread that placement.py gives some policies.
HookLane = Literal["auto", "inline", "thread", "dedicated", "async", "batch", "process"]
# A hook that has waited is expected to wait again for this many times as long. So a lookup of 20 ms covers
# the gaps between a busy cache's misses, while a millisecond that a hypervisor took is soon forgotten.
_WARY_PER_WAIT = 500
# That time has an end, so that one slow start does not count for good. Chosen by hand.
_LONGEST_WARY_SECONDS = 600.0


def _not_here(*_: Any) -> Any:
    """Stands for a hook that is in another process, or whose instance is not open."""
    raise NotImplementedError


class Instance:
    """What one call of a policy's factory made. Apart from `bind` and `unbind`, only the loop changes it."""

    def __init__(self, policy: Policy, spec: InstanceSpec) -> None:
        self.policy = policy
        self.spec = spec
        self.name, self.version, self.route_name = spec.name, spec.version, spec.metadata.route_name
        # The factory gets this object, and a call without a route name reads it as the factory left it.
        self.metadata = copy.copy(spec.metadata)
        self.copy_params = copier_of(spec.params)
        self.codec_cache: Any = None  # A codec may keep here what it need not work out for each call.
        self.opening: asyncio.Task[None] | None = None  # set while its factory runs
        self.failure: str | None = None  # why it did not open
        self.destroyed = False  # its owner asked for it to be closed
        self.target: Any = None  # what the factory returned
        self.hooks: dict[str, Hook] = {}  # by phase name
        self.takes_facts = self.skips_media = False  # See `sidecar.policy.host`.
        self.first_called, self.last_called = math.inf, -math.inf  # on the monotonic clock
        self.routes: dict[str, Any] = {}  # the scheduler's books, by phase name
        self.warnings: list[str] = []  # of hooks that can never be called
        self._users = 0
        self._when_unused: Callable[[], object] | None = None

    def bind(self, target: Any) -> None:
        """Finds the hooks of what the factory returned. This runs on the factory's thread."""
        self.target = target
        self.warnings = [hook.message for hook in dead_hooks(type(target))]
        declared_async = self.policy.settings.lane == "async"
        # What a `__getattr__` makes up says nothing about the library.
        self.takes_facts = inspect.getattr_static(target, "takes_facts", False) is True
        self.skips_media = self.takes_facts and getattr(target, "skips_media", False)
        phases = [phase for phase in PHASES if isinstance(target, phase.interface)]
        if inspect.getattr_static(target, END.hook, None) is not None:
            phases.append(END)
        self.hooks = {
            phase.name: Hook(
                self,
                phase,
                find_hook(target, phase.hook, declared_async),
                find_batch_form(target, phase.hook),
            )
            for phase in phases
        }

    def unbind(self) -> None:
        """Lets go of the policy's object, whose finalisers may then run on the calling thread."""
        for hook in self.hooks.values():
            hook.function = _not_here
            hook.batch_function = hook.batch_function and _not_here
        self.target = None

    def bind_elsewhere(self, batched: Mapping[str, bool], takes_facts: bool, skips_media: bool) -> None:
        """For an instance in worker processes: its hooks by phase name, and which have a batch form."""
        self.takes_facts, self.skips_media = takes_facts, skips_media
        self.hooks = {
            name: Hook(self, PHASE_BY_NAME.get(name, END), _not_here, _not_here if has_batch_form else None)
            for name, has_batch_form in batched.items()
        }

    def hook_for(self, phase: Phase) -> "Hook":
        """While the instance is opening, this is a placeholder that is never called. Raises CallError."""
        if self.opening is not None:
            return Hook(self, phase, _not_here)
        if self.failure is not None:
            raise CallError("the instance could not be made")
        if phase.name not in self.hooks:
            raise CallError(f"{self.policy.name} has no {phase.hook}: it is not a {phase.interface.__name__}")
        return self.hooks[phase.name]

    @property
    def keeps_state(self) -> bool:
        """Whether it holds something for each exchange, whose calls must then all come here."""
        return END.name in self.hooks

    @property
    def in_use(self) -> bool:
        return self._users > 0

    def hold(self, now: float) -> None:
        """Keeps the instance open until `release`, for a call that arrived at this time."""
        self._users += 1
        self.last_called = now
        if now < self.first_called:
            self.first_called = now

    def release(self) -> None:
        self._users -= 1
        if not self._users and self._when_unused is not None:
            callback, self._when_unused = self._when_unused, None
            callback()

    def when_unused(self, callback: Callable[[], object]) -> None:
        self._when_unused = callback


class Hook:
    """One hook of one instance, and what the scheduler has learned about it."""

    __slots__ = (
        "batch_function",
        "batch_profile",
        "function",
        "inline_series",
        "instance",
        "lane",
        "learners",
        "phase",
        "policy",
        "route",
        "time_needed",
        "wary_until",
    )

    def __init__(
        self,
        instance: Instance,
        phase: Phase,
        function: Callable[..., Any],
        batch_function: Callable[..., Any] | None = None,
    ) -> None:
        self.instance = instance
        self.policy = instance.policy
        self.phase = phase
        self.function = function
        settings, is_async = self.policy.settings, inspect.iscoroutinefunction(function)
        may_batch = settings.batch_size > 1 and settings.lane != "inline" and not is_async
        self.batch_function = batch_function if may_batch else None
        self.lane = _lane_for(self.policy, is_async, self.batch_function is not None)
        self.learners: dict[int, LaneLearner] = {}  # by size class
        self.batch_profile = Profile()
        self.inline_series: CallSeries | None = None  # It is kept here to save a look-up on each call.
        self.route: Any = None  # its entry in `Instance.routes`, kept here for the same reason
        self.time_needed = 0.0  # Under overload, a call with less time left does not start.
        self.wary_until = -math.inf  # It has waited lately, so until then it does not count as quick.

    def waited(self, now: float, seconds: float) -> None:
        """Notes that a call of this hook was blocked for this long."""
        self.wary_until = max(self.wary_until, now + min(_WARY_PER_WAIT * seconds, _LONGEST_WARY_SECONDS))


def _lane_for(policy: Policy, is_async: bool, has_batch_form: bool) -> HookLane:
    settings = policy.settings
    if settings.lane == "process":
        return "process"
    if is_async:
        return "async"
    if policy.thread is not None:
        return "dedicated"
    if has_batch_form:
        return "batch"
    return "auto" if settings.lane == "async" else settings.lane

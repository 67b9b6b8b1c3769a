"""Decides which waiting job gets the next thread. The pool calls it under its lock."""

from collections import OrderedDict
from collections.abc import Iterator
from typing import Literal

from sidecar.control.beta import BetaController, Sample
from sidecar.control.profile import Kind, Profile

CLASSES = ("low-latency", "balanced", "precise")
# For each class: how many threads it may hold for each one that it leaves free.
_HELD_PER_FREE = (32, 8, 4)
# A flow that has been passed over this often, or for this many ticks, goes next whatever its class.
PATIENCE = 8

# Parts that a running call has forked have a flow of their own, so that they never wait behind new calls.
FlowKind = Kind | Literal["forked"]


class Job:
    share: "Share"
    profile: Profile
    flow: "Flow"
    forked = False
    reserves = 0  # threads set aside for its forks while it runs

    @property
    def kind(self) -> FlowKind:
        kind = self.profile.kind
        return "forked" if self.forked and kind == "general" else kind


class Flow:
    """One policy's jobs of one kind."""

    __slots__ = ("active", "kind", "limit", "measured_at", "passed_over", "sample", "share", "waiting")

    def __init__(self, share: "Share", kind: FlowKind, limit: int) -> None:
        self.share = share
        self.kind = kind
        self.limit = limit
        self.waiting: OrderedDict[Job, None] = OrderedDict()
        self.active: dict[Job, None] = {}  # the running jobs that count against the limit, oldest first
        self.sample = Sample()
        self.measured_at = 0.0
        self.passed_over = 0


class Share:
    """One policy's part of the pool.

    Computing jobs are held to what can really run: one with the GIL, one a core without it. Those limits
    are each policy's own, so that one policy's long job never stands before another's short one.
    """

    def __init__(self, name: str, warm: int, most: int, cores: int) -> None:
        self.name = name
        self.rank = 1  # of its class
        self.threads = 0
        self.reserved_per_call = 0
        self.reserved = 0  # by its running calls
        self.held_back = 0  # ticks in which computing jobs waited
        self.controller = BetaController(warm, most)
        limits: dict[FlowKind, int] = {"general": warm, "forked": most, "python": 1, "native": cores}
        self.flows = {kind: Flow(self, kind, limit) for kind, limit in limits.items()}

    @property
    def unused_reserve(self) -> int:
        return max(0, self.reserved - len(self.flows["forked"].active))

    @property
    def waiting(self) -> int:
        return sum(len(flow.waiting) for flow in self.flows.values())


class Shares:
    def __init__(self, warm: int, most: int, cores: int) -> None:
        self.by_name: dict[str, Share] = {}
        self.threads = 0  # that are running a job
        self._ranked = False  # more than one class is in use
        self._reserving: set[Share] = set()
        self._warm, self._most, self._cores = min(warm, most), most, cores
        self._backlog: OrderedDict[Flow, None] = OrderedDict()  # in the order of their turns

    def share(self, name: str, service_class: str | None = None) -> Share:
        if name not in self.by_name:
            self.by_name[name] = Share(name, self._warm, self._most, self._cores)
        if service_class is not None:
            self.by_name[name].rank = CLASSES.index(service_class)
            self._ranked = len({share.rank for share in self.by_name.values()}) > 1
        return self.by_name[name]

    def flows(self) -> Iterator[Flow]:
        return (flow for share in self.by_name.values() for flow in share.flows.values())

    @property
    def idle(self) -> bool:
        return not self.threads and not self._backlog

    def add(self, job: Job) -> None:
        flow = job.flow = job.share.flows[job.kind]
        flow.waiting[job] = None
        self._backlog[flow] = None

    def withdraw(self, job: Job) -> bool:
        """False if the job is not waiting."""
        waiting = job.flow.waiting
        if job not in waiting:
            return False
        del waiting[job]
        if not waiting:
            del self._backlog[job.flow]
        return True

    def next_flow(self, only: Kind | None = None) -> Flow | None:
        """The flow whose turn it is, among those that may start a job."""
        if self.threads >= self._most:
            return None
        unreserved = self._most - self.threads
        for share in self._reserving:
            unreserved -= share.unused_reserve
        best = None
        for flow in self._backlog:
            if (only is None or flow.kind == only) and self._may_start(flow, unreserved):
                if not self._ranked or flow.passed_over >= PATIENCE:
                    return flow
                if best is None or flow.share.rank < best.share.rank:
                    best = flow
        return best

    def _may_start(self, flow: Flow, unreserved: int) -> bool:
        share = flow.share
        if len(flow.active) >= flow.limit or (self._ranked and self._gives_way(flow)):
            return False
        held = share.threads + (share.unused_reserve if share.reserved else 0)
        if flow.kind == "forked" and held > share.threads:
            return True
        # The more a policy holds, the more it must leave. So none takes all, and rivals even out.
        to_leave = 1 + held // _HELD_PER_FREE[share.rank] if len(self.by_name) > 1 else 0
        return unreserved > (to_leave + share.reserved_per_call if held else 0)

    def _gives_way(self, flow: Flow) -> bool:
        """Computing jobs contend for the GIL or the cores, however many threads are free."""
        if flow.kind not in ("python", "native") or flow.passed_over >= PATIENCE:
            return False
        above = [share.flows[flow.kind] for share in self.by_name.values() if share.rank < flow.share.rank]
        return sum(len(each.active) + len(each.waiting) for each in above) >= flow.limit

    def age(self, served_rank: int = 0) -> None:
        """Once for each job that starts, and for each tick."""
        if self._ranked:
            for flow in self._backlog:
                flow.passed_over += flow.share.rank > served_rank and len(flow.active) < flow.limit

    def take(self, only: Kind | None = None) -> Job | None:
        while (flow := self.next_flow(only)) is not None:
            job, _ = flow.waiting.popitem(last=False)
            if flow.waiting:
                self._backlog.move_to_end(flow)
            else:
                del self._backlog[flow]
            if job.kind == flow.kind:
                flow.active[job] = None
                flow.share.threads += 1
                flow.passed_over = 0
                self.age(flow.share.rank)
                self.threads += 1
                if job.reserves:
                    flow.share.reserved += job.reserves
                    self._reserving.add(flow.share)
                return job
            self.add(job)  # more was learned while it waited
        return None

    def follow(self, finished: Job) -> Job | None:
        """A short cut for `finish` and `take`, while no other flow waits."""
        flow = finished.flow
        waiting, active = flow.waiting, flow.active
        if (
            self._ranked
            or len(waiting) < 2
            or len(self._backlog) > 1
            or len(active) > flow.limit
            or finished not in active
        ):
            return None
        job, _ = waiting.popitem(False)
        if job.kind != flow.kind or job.reserves != finished.reserves:
            self.add(job)
            job.flow.waiting.move_to_end(job, last=False)
            return None
        del active[finished]
        active[job] = None
        return job

    def set_aside(self, job: Job) -> None:
        """A running job no longer counts against its flow. Its thread is still charged to its policy."""
        job.flow.active.pop(job, None)

    def finish(self, job: Job) -> None:
        job.flow.active.pop(job, None)
        job.share.threads -= 1
        job.share.reserved -= job.reserves
        self.threads -= 1

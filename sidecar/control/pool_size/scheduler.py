"""Decides which waiting job gets the next thread. The pool calls it under its lock, but for two steps.

Jobs wait in three levels of queues:

    PolicyQueue   all the jobs of one policy, with its controllers
    WorkQueue     its jobs of one kind, with the limit on how many of them run at once
    route         the jobs of one profile: one hook of one instance in one size class, or one function

Work queues take turns, those of a higher service class first. Within one, the route that holds the fewest
threads goes next. Start at `Scheduler.take`; `_next_route` holds every reason why a job may not start.

Most jobs change no decision, so they skip all that, and the lock too. Both steps use only single operations
on a route's OrderedDict, each of which is atomic:

- A job for a route that is already waiting just joins it (`WorkQueue.join`). Either a thread is on its way
  for that route, or a limit holds it back.
- While one route alone waits and its limits are kept, it is `uncontested`. A thread that has run one of its
  jobs then takes the next by itself, and keeps the place that its first job was given.

So a route may be empty while it is listed, and is dropped when it is next looked at.
"""

import contextlib
import math
from collections import OrderedDict
from collections.abc import Callable, Iterator
from itertools import islice
from operator import attrgetter
from typing import Literal

from sidecar.control.pool_size.backoff import Backoff
from sidecar.control.pool_size.beta import BetaController, Sample
from sidecar.control.profile import Kind, Profile

# The service classes, highest first. A policy's `rank` is an index into this.
CLASSES = ("low-latency", "balanced", "precise")
# For each class: how many threads a policy may hold for each one that it leaves free. Chosen by hand.
_HELD_PER_FREE = (32, 8, 4)
# A queue that was passed over this often, or for this many ticks, goes next whatever its class. Chosen by
# hand.
PATIENCE = 8
# Only this many routes or running jobs are compared, so that the cost of a turn is bounded. Chosen by hand.
_COMPARED = 8
# A route is quick beside a job that takes this many times as long. Chosen by hand, to lie well beyond the
# noise in a profile.
_QUICKER = 4
# Quick jobs may exceed a queue's limit by this many. The second is for when the first turns out to be long.
_OVERTAKING = 2
# A policy at its cap keeps its last thread for a quick route for this many ticks after that route needed it.
# That is 5 s, chosen by hand.
_SPARE_TICKS = 250
# A lease outlasts this many calls of `shorten_leases`, less one. The first may come just after it was
# renewed.
LEASE = 2
_running = attrgetter("running")

# Parts that a running call has forked get their own queue, so that they never wait behind new calls.
QueueKind = Kind | Literal["forked"]


class Job:
    """Work that needs a thread. The scheduler sets `queue` in `add`, and `level` when it starts."""

    queue: "WorkQueue"
    level = 0  # how many calls its policy ran when it started, itself included
    watched = False  # The monitor follows this job, so its thread must report before it starts another.
    forked = False  # It is a part of a running call.
    goes_first = False  # It is queued before its route's other jobs.
    reserves = 0  # threads kept free for its forks while it runs

    def __init__(self, policy: "PolicyQueue", profile: Profile) -> None:
        self.policy = policy
        self.profile = profile

    @property
    def kind(self) -> QueueKind:
        kind = self.profile.kind
        return "forked" if self.forked and kind == "general" else kind


class WorkQueue:
    """One policy's jobs of one kind."""

    __slots__ = (
        "active",
        "kind",
        "limit",
        "measured_at",
        "passed_over",
        "policy",
        "routes",
        "sample",
    )

    def __init__(self, policy: "PolicyQueue", kind: QueueKind, limit: int) -> None:
        self.policy = policy
        self.kind = kind
        self.limit = limit
        self.routes: dict[Profile, OrderedDict[Job, None]] = {}  # the waiting jobs, in the order of turns
        self.active: dict[Job, None] = {}  # the running jobs that count against the limit, oldest first
        self.sample = Sample()
        self.measured_at = 0.0
        self.passed_over = 0

    @property
    def waiting(self) -> int:
        return sum(map(len, list(self.routes.values())))

    def join(self, job: Job) -> bool:
        """Adds a job to its route, without the lock. If this returns False, `Scheduler.add` must follow."""
        jobs = self.routes.get(job.profile)
        if jobs is None:
            return False
        job.queue = self
        jobs[job] = None
        # `Scheduler._relist` removes a route before it looks inside, so one of us sees the other's step. A
        # job that cannot be taken back is already running.
        return self.routes.get(job.profile) is jobs or jobs.pop(job, job) is job

    def quick_route(self) -> Profile | None:
        """A waiting route that has no thread, and is much quicker than a job that its policy is running."""
        for route in islice(self.routes, _COMPARED):
            if not route.running and route.seconds * _QUICKER < self.policy.longest_running():
                return route
        return None


class PolicyQueue:
    """One policy's part of the pool.

    Computing jobs are held to what can really run: one with the GIL, one a core without it. Those limits
    are each policy's own, so that one policy's long job never stands before another's short one.
    """

    def __init__(self, name: str, min_threads: int, max_threads: int, cores: int) -> None:
        self.name = name
        self.rank = 1  # of its service class, as an index into CLASSES
        self.threads = 0
        self.overruns = 0  # inline calls that turned out slow, and hold threads outside the pool
        self.reserved_per_call = 0
        self.reserved = 0  # by its running calls
        self.held_back = 0  # ticks in which computing jobs waited
        self.spare_ticks = 0  # while positive, its last thread is kept for a quick route
        self.controller = BetaController(min_threads, max_threads)
        # This one never limits. A scheduler with `back_off` replaces it by one that starts at `min_threads`.
        self.backoff = Backoff(max_threads, max_threads)
        limits: dict[QueueKind, int] = {
            "general": min_threads,
            "forked": max_threads,
            "python": 1,
            "native": cores,
        }
        self.queues = {kind: WorkQueue(self, kind, limit) for kind, limit in limits.items()}

    @property
    def unused_reserve(self) -> int:
        return max(0, self.reserved - len(self.queues["forked"].active))

    @property
    def waiting(self) -> int:
        return sum(queue.waiting for queue in self.queues.values())

    @property
    def calls(self) -> int:
        """Its calls that hold a thread. The parts of a call do not count."""
        return self.threads + self.overruns - len(self.queues["forked"].active)

    def longest_running(self) -> float:
        """How long the slowest of its oldest running jobs is expected to take."""
        profiles = (job.profile for queue in self.queues.values() for job in islice(queue.active, _COMPARED))
        return max((each.seconds if each.samples else math.inf for each in profiles), default=0.0)


class Scheduler:
    def __init__(self, min_threads: int, max_threads: int, cores: int, *, back_off: bool = False) -> None:
        self._back_off = back_off
        self.keeps_threads_free = True  # for the policies and routes that hold few
        self.has_several_instances: Callable[[], bool] = lambda: False  # The server replaces this.
        self.by_name: dict[str, PolicyQueue] = {}
        self.threads = 0  # that are running a job
        self.uncontested: OrderedDict[Job, None] | None = None  # the jobs of the only route that waits
        self.leased: set[Profile] = set()  # routes that were refused a thread because of their lease
        self._ranked = False  # more than one class is in use
        self._reserving: set[PolicyQueue] = set()
        self._min_threads, self._max_threads, self._cores = min(min_threads, max_threads), max_threads, cores
        self._backlog: OrderedDict[WorkQueue, None] = OrderedDict()  # in the order of their turns

    def policy_queue(self, name: str, service_class: str | None = None) -> PolicyQueue:
        if name not in self.by_name:
            self.by_name[name] = PolicyQueue(name, self._min_threads, self._max_threads, self._cores)
            if self._back_off:
                self.by_name[name].backoff = Backoff(self._min_threads, self._max_threads)
        if service_class is not None:
            self.by_name[name].rank = CLASSES.index(service_class)
            self._ranked = len({policy.rank for policy in self.by_name.values()}) > 1
        return self.by_name[name]

    def queues(self) -> Iterator[WorkQueue]:
        return (queue for policy in self.by_name.values() for queue in policy.queues.values())

    @property
    def idle(self) -> bool:
        return not self.threads and not self._backlog

    def add(self, job: Job) -> None:
        queue = job.queue = job.policy.queues[job.kind]
        jobs = queue.routes.get(job.profile)
        if jobs is None:
            jobs = queue.routes[job.profile] = OrderedDict()
            self._backlog[queue] = None
            self.uncontested = None
        jobs[job] = None
        if job.goes_first:
            with contextlib.suppress(KeyError):  # A thread has taken it already, without the lock.
                jobs.move_to_end(job, last=False)

    def withdraw(self, job: Job) -> bool:
        """Removes a waiting job. Returns False if it is not waiting."""
        jobs = job.queue.routes.get(job.profile)
        if jobs is None or jobs.pop(job, job) is job:
            return False
        if not jobs:
            self._relist(job.queue, job.profile)
        return True

    def _relist(self, queue: WorkQueue, route: Profile) -> None:
        """Moves a route to the back of its queue, or drops it if it is empty."""
        jobs = queue.routes.pop(route)
        if jobs:
            queue.routes[route] = jobs
        elif not queue.routes:
            del self._backlog[queue]

    def _review(self) -> None:
        """Sets `uncontested`. `take` and `tick` call it, and one of them follows each change of a limit."""
        self.uncontested = None
        if len(self._backlog) != 1 or len((queue := next(iter(self._backlog))).routes) != 1:
            return
        ((route, jobs),), policy = queue.routes.items(), queue.policy
        if (
            route.kind == ("general" if queue.kind == "forked" else queue.kind)
            and len(queue.active) <= queue.limit
            and policy.calls <= policy.backoff.limit
            and not policy.spare_ticks
            and not (self._ranked and self._gives_way(queue))
        ):
            self.uncontested = jobs

    def next_turn(self) -> tuple[WorkQueue, Profile] | None:
        """The queue and the route whose turn it is, among those that may start a job."""
        if self.threads >= self._max_threads:
            return None
        unreserved = self._max_threads - self.threads
        for policy in self._reserving:
            unreserved -= policy.unused_reserve
        best = None
        for queue in self._backlog:
            if (route := self._next_route(queue, unreserved)) is not None:
                if not self._ranked or queue.passed_over >= PATIENCE:
                    return queue, route
                if best is None or queue.policy.rank < best[0].policy.rank:
                    best = queue, route
        return best

    def _next_route(self, queue: WorkQueue, unreserved: int) -> Profile | None:
        """The route of this queue that may start a job, if any. `unreserved` counts the free threads."""
        policy = queue.policy
        room = self._max_threads if queue.kind == "forked" else policy.backoff.limit - policy.calls
        if room <= 0 or (self._ranked and self._gives_way(queue)):
            return None
        only_spare = policy.spare_ticks and min(room, unreserved) == 1 and policy.calls >= self._min_threads
        if not only_spare and len(queue.active) < queue.limit:
            # By turns alone, a slow route would come to hold every thread, since it keeps each one longer.
            routes = filter(self._needs_a_thread, islice(queue.routes, _COMPARED))
            route = min(routes, key=_running, default=None)
            if route is None or self._within_fair_share(queue, route, unreserved):
                return route
        # Even a quick route leaves the pool's last thread to other policies.
        to_leave = policy.reserved_per_call + self._is_shared
        if len(queue.active) < queue.limit + _OVERTAKING and unreserved > to_leave:
            return queue.quick_route()
        return None

    def _needs_a_thread(self, route: Profile) -> bool:
        """Two threads of trivial jobs only pass the GIL to and fro, which more than doubles each job's cost.

        So a thread renews its route's lease with each such job, and the route gets no other while that lasts.
        """
        if route.lease and route.running:
            self.leased.add(route)
            return False
        return True

    def shorten_leases(self) -> None:
        """Call it every few milliseconds while routes are `leased`, in case a job blocks after all."""
        for route in self.leased:
            route.lease = max(0, route.lease - 1)
        self.leased.clear()

    @property
    def _is_shared(self) -> bool:
        return self.keeps_threads_free and (len(self.by_name) > 1 or self.has_several_instances())

    def _within_fair_share(self, queue: WorkQueue, route: Profile, unreserved: int) -> bool:
        policy = queue.policy
        held = policy.threads + (policy.unused_reserve if policy.reserved else 0)
        if queue.kind == "forked" and held > policy.threads:
            return True
        # The more a policy and its route hold, the more they must leave. So none takes all, and rivals even
        # out. A second route of a policy that is at its share gets half of what that policy has left free.
        holding = (held + (held if route.running == policy.threads else route.running)) // 2
        to_leave = 1 + holding // _HELD_PER_FREE[policy.rank] if self._is_shared else 0
        return unreserved > (to_leave + policy.reserved_per_call if held else 0)

    def _gives_way(self, queue: WorkQueue) -> bool:
        """Computing jobs contend for the GIL or the cores, however many threads are free."""
        if queue.kind not in ("python", "native") or queue.passed_over >= PATIENCE:
            return False
        above = [
            policy.queues[queue.kind] for policy in self.by_name.values() if policy.rank < queue.policy.rank
        ]
        return (
            sum(len(each.active) + sum(map(len, islice(each.routes.values(), queue.limit))) for each in above)
            >= queue.limit
        )

    def age(self, served_rank: int = 0) -> None:
        """Counts a lost turn for each waiting queue of a lower class, at each start and at each tick."""
        if self._ranked:
            for queue in self._backlog:
                queue.passed_over += queue.policy.rank > served_rank and len(queue.active) < queue.limit

    def tick(self, now: float) -> None:
        self.age()
        for policy in self.by_name.values():
            policy.backoff.tick(now, policy.calls + bool(policy.spare_ticks))
            policy.spare_ticks = max(0, policy.spare_ticks - 1)
        for queue in self._backlog:
            if (route := queue.quick_route()) is not None and route.samples and queue.routes[route]:
                queue.policy.spare_ticks = _SPARE_TICKS
        self._review()

    def take(self) -> Job | None:
        """Returns the next job that may start, and counts it as running until `finish`."""
        while (turn := self.next_turn()) is not None:
            queue, route = turn
            if queue.policy.spare_ticks and route is queue.quick_route():
                queue.policy.spare_ticks = _SPARE_TICKS
            self._backlog.move_to_end(queue)
            try:
                job, _ = queue.routes[route].popitem(last=False)
            except KeyError:
                continue
            finally:
                self._relist(queue, route)
            if job.kind == queue.kind:
                queue.active[job] = None
                queue.policy.threads += 1
                route.running += 1
                route.lease = LEASE if route.is_trivial and not job.forked else 0
                job.level = queue.policy.calls
                queue.passed_over = 0
                self.age(queue.policy.rank)
                self.threads += 1
                if job.reserves:
                    queue.policy.reserved += job.reserves
                    self._reserving.add(queue.policy)
                self._review()
                return job
            self.add(job)  # Its kind changed while it waited, so it moves to that queue.
        self._review()
        return None

    def exempt_from_limit(self, job: Job) -> None:
        """A running job no longer counts against its limit. Its thread is still charged to its policy."""
        job.queue.active.pop(job, None)

    def finish(self, job: Job) -> None:
        job.queue.active.pop(job, None)
        job.profile.running -= 1
        job.policy.threads -= 1
        job.policy.reserved -= job.reserves
        self.threads -= 1

"""The routes that are in force, and their instances. It belongs to the loop.

The table holds each of its routes, and so does each request on it. A route holds its links. So an edit only
lets go of the old routes, and an instance closes once no request can reach it any more.
"""

import asyncio
import logging
from collections import Counter
from pathlib import Path

from sidecar.chain.plan import Chain
from sidecar.chain.site import Site
from sidecar.envoy.routes.file import PolicyEntry, RoutesFile
from sidecar.envoy.routes.matching import Matcher
from sidecar.envoy.routes.watch import Watcher
from sidecar.errors import CallError, UserError
from sidecar.hosting.catalog import Catalog
from sidecar.hosting.factory_log import without_params
from sidecar.hosting.instance import Instance
from sidecar.hosting.store import InstanceStore
from sidecar.telemetry.logs import stack_of
from sidecar.telemetry.metrics import Labels, Metrics

log = logging.getLogger(__name__)

# A spec's digest, which covers the route's name, and how many equal specs stand before it in that route.
_Key = tuple[bytes, int]


class Link:
    """One policy of a route. A reload of its code gives it another instance, with the same phases."""

    def __init__(self, instance: Instance, instances: dict["Link", Instance], store: InstanceStore) -> None:
        self._instances, self._store = instances, store
        instances[self] = instance
        self.phases: frozenset[str] = frozenset()  # known once the instance has opened
        self.routes = 0

    @property
    def instance(self) -> Instance:
        return self._instances[self]

    @property
    def takes_facts(self) -> bool:
        return self.instance.takes_facts

    @property
    def skips_media(self) -> bool:
        """A policy that is only being tried must not stop a body that the others let through."""
        return self.instance.skips_media or not self.instance.policy.settings.enforce

    def close_if_unused(self) -> None:
        if not self.routes:
            self._store.retire(self._instances.pop(self))


class Route:
    def __init__(self, name: str, site: Site, links: list[Link]) -> None:
        self.name, self.site, self.chain = name, site, Chain(links)
        self._users = 1  # the table
        for link in links:
            link.routes += 1

    def hold(self) -> None:
        """Keeps the route's instances open until `release`."""
        self._users += 1

    def release(self) -> None:
        self._users -= 1
        if not self._users:
            for link in self.chain.links:
                link.routes -= 1
                link.close_if_unused()


class Routes:
    def __init__(self, path: Path, catalog: Catalog, store: InstanceStore) -> None:
        self._path, self._store = path, store
        self._watcher = Watcher(path, catalog)
        self._instances: dict[Link, Instance] = {}
        store.tables.append(self._instances)
        self._links: dict[_Key, Link] = {}
        self._routes: list[Route] = []
        self._matcher: Matcher[Route] = Matcher([], refuses_unmatched=True)
        self._watching: asyncio.Task[None] | None = None
        self._edits: dict[Labels, int] = {("applied",): 0, ("refused",): 0}
        self._is_stale = False

    def add_metrics(self, metrics: Metrics) -> None:
        metrics.labelled("routes_edits_total", "Edits of the routes file.", ("outcome",), self._edits.copy)
        metrics.gauge("routes_stale", "1 if the last edit was refused.", lambda: int(self._is_stale))

    async def start(self) -> None:
        """Opens every route's instances, and begins to watch the file. Raises UserError."""
        file = await self._watcher.read()
        await self._apply(file)
        self._watching = asyncio.create_task(self._watch(file))

    def stop(self) -> None:
        """Takes no more edits. The store closes the instances."""
        if self._watching is not None:
            self._watching.cancel()

    def find(
        self, host: str, path: str, method: str, named: str | None, suggested: str | None
    ) -> Route | None:
        """A request's route, or None if it is to pass untouched. Raises Refusal.

        Envoy may choose the route: one that is `named` must exist, and one that is `suggested` need not.
        """
        return self._matcher.find(host, path, method, named, suggested)

    async def _watch(self, in_force: RoutesFile) -> None:
        while True:
            try:
                edit = await self._watcher.next_edit(in_force)
                await self._apply(edit)
            except Exception as error:
                self._edits["refused",] += 1
                self._is_stale = True
                extra = {} if isinstance(error, UserError) else {"stack": stack_of(error)}
                cause = error if isinstance(error, UserError) else type(error).__name__
                log.error("keeping the old routes, since the edit was refused: %s", cause, extra=extra)
            else:
                in_force = edit
                self._edits["applied",] += 1
                self._is_stale = False
                log.info("reloaded the routes in %s", self._path)

    async def _apply(self, file: RoutesFile) -> None:
        """Puts the whole file in force, or raises UserError and changes nothing."""
        for warning in file.warnings:
            log.warning("%s", warning)
        links: dict[_Key, Link] = {}
        entries: dict[Link, PolicyEntry] = {}
        chains: dict[str, list[Link]] = {route.name: [] for route in file.routes}
        repeats: Counter[bytes] = Counter()
        try:
            for entry in (entry for route in file.routes for entry in route.policies):
                key = entry.spec.digest, repeats[entry.spec.digest]
                repeats[entry.spec.digest] += 1
                link = links[key] = self._links.get(key) or self._new_link(entry)
                entries[link] = entry
                chains[entry.spec.metadata.route_name].append(link)
            for link, entry in entries.items():
                await _opened(link, entry)
            rows = [(r.name, r.match, Route(r.name, r.site, chains[r.name])) for r in file.routes]
        finally:
            for link in links.values():
                link.close_if_unused()
        old, self._routes = self._routes, [route for _, _, route in rows]
        self._links, self._matcher = links, Matcher(rows, file.unmatched == "refuse")
        for route in old:
            route.release()

    def _new_link(self, entry: PolicyEntry) -> Link:
        try:
            return Link(self._store.create(entry.spec), self._instances, self._store)
        except CallError as error:
            raise UserError(f"{entry.place}: {error}") from None


async def _opened(link: Link, entry: PolicyEntry) -> None:
    if link.instance.opening is not None:
        await asyncio.wait([link.instance.opening])
    instance = link.instance
    if instance.failure is not None:
        cause = " ".join(without_params(instance.failure, instance.spec.params).split())
        raise UserError(f"{entry.place}: the factory of {instance.name} failed: {cause}")
    # An instance opens only if its mode agrees with its hooks, so these are the phases that the engine calls.
    link.phases = frozenset(instance.hooks)

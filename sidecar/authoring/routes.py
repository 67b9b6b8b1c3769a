"""A routes file as `check` and `try` use it: read as a server reads it, and run in this process."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from sidecar.authoring.complaints import Complaints
from sidecar.authoring.trial import LocalSidecar, Trial
from sidecar.chain.messages import HttpRequest
from sidecar.envoy.routes.file import PolicyEntry, RouteEntry, RoutesFile
from sidecar.envoy.routes.matching import Matcher
from sidecar.errors import UserError, describe
from sidecar.hosting.catalog import Catalog
from sidecar.hosting.discovery.sources import Source
from sidecar.hosting.factory_log import without_params
from sidecar.settings.schema import Settings
from sidecar.wire_form.specs import request_of


class LocalRoutes:
    """Making it raises UserError for a fault in the file."""

    def __init__(self, path: Path, catalog: Catalog) -> None:
        self.file, self._catalog = RoutesFile(path, catalog), catalog

    def find(self, request: HttpRequest) -> RouteEntry | None:
        """Raises Refusal."""
        rows = [(route.name, route.match, route) for route in self.file.routes]
        host = next(iter(request.headers.get("host", ())), "localhost")
        matcher = Matcher(rows, self.file.unmatched == "refuse")
        return matcher.find(host, request.path, request.method, None, None)

    def sidecar_for(self, entries: Sequence[PolicyEntry], timeout: float) -> LocalSidecar:
        """Imports the policies of these entries, and no other. Raises UserError."""
        roots: dict[str, tuple[Source, Path]] = {}
        for entry in entries:
            source = self._catalog.find(entry.spec.name, entry.spec.version).source
            try:
                source.load()
            except KeyboardInterrupt:
                raise
            except BaseException as error:
                raise UserError(f"{entry.place}: {source.name} failed to load: {describe(error)}") from None
            roots[source.module] = source, source.file.parent if source.file else Path()
        return LocalSidecar(list(roots.values()), timeout)

    def open(self, sidecar: LocalSidecar, entry: PolicyEntry) -> Trial:
        try:
            return Trial(sidecar, request_of(entry.spec))
        except UserError as error:
            cause = without_params(f"the factory of {entry.spec.name} failed: {error}", entry.spec.params)
            raise UserError(f"{entry.place}: {cause}") from None

    def factory_faults(self) -> list[str]:
        entries = [entry for route in self.file.routes for entry in route.policies]
        complaints = Complaints()
        with (
            complaints.listening(),
            contextlib.closing(self.sidecar_for(entries, Settings().timeout)) as sidecar,
        ):
            faults = [f"{file}:{line}: {text}" for file, line, text in complaints.take()]
            for entry in entries:
                try:
                    self.open(sidecar, entry)
                except UserError as error:
                    faults.append(str(error))
                    complaints.take()  # The error that it raised says enough.
                for each in complaints.take():
                    faults.append(
                        f"{entry.place}: {entry.spec.name} {without_params(each.text, entry.spec.params)}"
                    )
        return faults

    def unreachable(self) -> Iterator[str]:
        for index, route in enumerate(self.file.routes):
            if earlier := next((r for r in self.file.routes[:index] if r.match.covers(route.match)), None):
                yield (
                    f"{route.place}: {earlier.name} takes every request that {route.name} matches, so "
                    f"{route.name} applies only where Envoy names it"
                )

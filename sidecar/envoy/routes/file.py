"""Reads and checks a routes file. It runs no policy's code."""

import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from apip_sdk_core.policy import v1alpha2 as sdk

from sidecar.chain.site import Site
from sidecar.envoy.routes.matching import Match
from sidecar.envoy.routes.params import Params
from sidecar.envoy.routes.spellings import read_host, read_path
from sidecar.errors import CallError, UserError
from sidecar.hosting.catalog import Catalog
from sidecar.hosting.discovery.sources import in_folder, ready_made_dir
from sidecar.hosting.spec import InstanceSpec
from sidecar.settings import values
from sidecar.settings.document import Keys
from sidecar.settings.files import read_document

# HTTP's own methods, WebDAV's and QUERY. Any other word is more likely a typo, which would open the route.
_METHODS = (
    *("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "TRACE", "CONNECT", "QUERY"),
    *("PROPFIND", "PROPPATCH", "MKCOL", "COPY", "MOVE", "LOCK", "UNLOCK", "REPORT", "SEARCH", "PURGE"),
)
# The keys under a route's `api`, and the fields of `Site` that they set.
_API_FIELDS = {key: f"api_{key}" for key in ("id", "name", "version", "kind", "context")}
_API_FIELDS |= {"operation": "operation_path", "project": "project_id"}
_NOT_IN_A_PREFIX = re.compile(r"[*{}?#;\\%\x00-\x1f]|//|[.\s](/|$)|/\s")


@dataclass(frozen=True)
class PolicyEntry:
    spec: InstanceSpec
    place: str  # FILE:LINE


@dataclass(frozen=True)
class RouteEntry:
    name: str
    match: Match
    site: Site
    policies: tuple[PolicyEntry, ...]
    place: str


class RoutesFile:
    """What a routes file says. Making it raises UserError, with the file and the line."""

    def __init__(self, path: Path, catalog: Catalog) -> None:
        self._catalog = catalog
        self._file = read_document(path, for_gateway=lambda keys: "params" in keys)
        self.warnings: list[str] = []
        top = self._mapping(self._file.data, (), "routes", "unmatched")
        self.unmatched: str | None = None
        if "unmatched" in top:
            self.unmatched = self._parsed(top, ("unmatched",), values.choice("pass", "refuse"))
        by_name: dict[str, RouteEntry] = {}
        for index, given in enumerate(self._list(top, ("routes",))):
            route = self._route(given, ("routes", index))
            if by_name.setdefault(route.name, route) is not route:
                raise self._fault(("routes", index, "name"), f"two routes have the name {route.name!r}")
        self.routes = list(by_name.values())

    def _route(self, given: Any, keys: Keys) -> RouteEntry:
        route = self._mapping(given, keys, "name", "match", "api", "policies")
        name = self._parsed(route, (*keys, "name"), _name)
        match = self._match(route.get("match", {}), (*keys, "match"))
        site = self._site(route.get("api", {}), (*keys, "api"), name, match)
        listed = enumerate(self._list(route, (*keys, "policies")))
        policies = tuple(self._policy(p, (*keys, "policies", i), name, site) for i, p in listed)
        return RouteEntry(name, match, site, policies, self._file.place(keys))

    def _match(self, given: Any, keys: Keys) -> Match:
        parsers = {"host": _host, "methods": _methods, "prefix": _prefix}
        match = self._mapping(given, keys, *parsers)
        parsed = {key: self._parsed(match, (*keys, key), parsers[key]) for key in match}
        return Match(parsed.get("host", ""), parsed.get("methods", frozenset()), *parsed.get("prefix", ()))

    def _site(self, given: Any, keys: Keys, route_name: str, match: Match) -> Site:
        """A route stands for an API of its own name, whose one operation takes all below the prefix."""
        api = self._mapping(given, keys, *_API_FIELDS)
        fields = {"api_id": route_name, "api_name": route_name, "vhost": match.host or "*"}
        fields["api_context"] = match.written.rstrip("/") or "/"
        return Site(**fields | {_API_FIELDS[key]: self._parsed(api, (*keys, key), _name) for key in api})

    def _policy(self, given: Any, keys: Keys, route_name: str, site: Site) -> PolicyEntry:
        entry = self._mapping(given, keys, "name", "version", "params")
        name, names = self._parsed(entry, (*keys, "name"), _name), self._catalog.names
        if name not in names:
            hint = values.suggest(name, names) if names else "name its folder with --policies"
            if name in {source.name for source in in_folder(ready_made_dir())}:
                hint = "add --ready-made to serve it"
            raise self._fault((*keys, "name"), f"no policy {name!r}; {hint}")
        majors = sorted(
            {p.source.version.partition(".")[0] for p in self._catalog.policies if p.name == name}
        )
        if "version" not in entry and len(majors) > 1:
            raise self._fault(keys, f"{name} needs a version; choose from {', '.join(majors)}")
        version = self._parsed(entry, (*keys, "version"), _version) if "version" in entry else majors[0]
        try:
            definition = self._catalog.find(name, version).source.definition
        except CallError as error:
            raise self._fault((*keys, "version"), str(error)) from None
        given_params = self._mapping(entry.get("params", {}), (*keys, "params"))
        params = Params(self._file, (*keys, "params"), given_params, name, definition)
        self.warnings += params.warnings
        metadata = sdk.PolicyMetadata(
            route_name, site.api_id, site.api_name, site.api_version, str(params.values["attachedTo"])
        )
        return PolicyEntry(InstanceSpec(name, version, metadata, params.values), self._file.place(keys))

    def _mapping(self, given: Any, keys: Keys, *known: str) -> dict[str, Any]:
        """With no `known` keys, it may have any."""
        if not isinstance(given, dict):
            example = f"{{{known[0]}: ...}}" if known else "{key: value}"
            raise self._fault(
                keys, f"{_label(keys)}: expected a mapping such as {example}, not {_kind(given)}"
            )
        for key in given if known else ():
            if key not in known:
                raise self._fault((*keys, key), f"unknown key {key!r}; {values.suggest(key, known)}")
        return given

    def _list(self, parent: dict[str, Any], keys: Keys) -> list[Any]:
        # An absent list is not taken for an empty one, since that is how a file looks when it is cut short.
        given = parent.get(str(keys[-1]))
        if not isinstance(given, list):
            raise self._fault(keys, f"{keys[-1]}: expected a list, or [] for none, not {_kind(given)}")
        return given

    def _parsed(self, parent: dict[str, Any], keys: Keys, parse: Any) -> Any:
        given = parent.get(str(keys[-1]))
        if given is None:
            raise self._fault(keys, f"{keys[-1]}: a value is needed")
        items = given if isinstance(given, list) else [given]
        if any(isinstance(item, (dict, list)) for item in items):
            raise self._fault(keys, f"{keys[-1]}: expected text, not {_kind(given)}")
        try:
            return parse(given)
        except ValueError as error:
            raise self._fault(keys, f"{keys[-1]}: {error}") from None

    def _fault(self, keys: Keys, message: str) -> UserError:
        return UserError(f"{self._file.place(keys)}: {message}")


def _label(keys: Keys) -> str:
    return f"an item of {keys[-2]}" if isinstance(keys[-1], int) else keys[-1]


def _kind(value: Any) -> str:
    kinds = {type(None): "nothing", dict: "a mapping", list: "a list", str: "text"}
    return kinds.get(type(value), repr(value) if isinstance(value, (int, float)) else "")


def _name(given: Any) -> str:
    name = values.text(str(given) if type(given) is int else given)
    if any(unicodedata.category(character) in ("Cc", "Cs") for character in name):
        raise ValueError(f"{name!r} has a character that cannot be printed")
    return name


def _version(given: Any) -> str:
    if not isinstance(given, str) or not re.match(r"v\d", given.strip()):
        raise ValueError(f"expected a version such as v1 or v1.2.0, not {given!r}")
    return given.strip()


def _host(given: Any) -> str:
    text = values.text(given)
    if re.fullmatch(r"[\w-]+(\.[\w-]+)*\.?|\[.*\]", text, re.ASCII):
        return read_host(text)
    raise ValueError(
        f"{text!r} is not one host such as api.example, in ASCII and with no scheme, port, path or wildcard"
    )


def _methods(given: Any) -> frozenset[str]:
    methods = {method.upper() for method in values.texts(given)}
    if not methods:
        raise ValueError("the list is empty; leave the key out to match every method")
    for unknown in sorted(methods.difference(_METHODS)):
        raise ValueError(f"{unknown!r} is not a method; {values.suggest(unknown, map(str.lower, _METHODS))}")
    # Most backends answer HEAD with the code that answers GET.
    return frozenset(methods | {"HEAD"} if "GET" in methods else methods)


def _prefix(given: Any) -> tuple[str, str]:
    text = values.text(given)
    plain = unquote(text)
    if not text.startswith("/") or _NOT_IN_A_PREFIX.search(plain) or not plain.isprintable():
        raise ValueError(
            f"{text!r} is not a plain path such as /orders, which also matches everything below it. "
            "A prefix has no wildcard, query or dot segment"
        )
    written, loosest, _, _ = read_path(quote(text, safe="/%!$&'()+,=:@"))
    return written, loosest

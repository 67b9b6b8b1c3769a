"""The policies that can be served. It is fixed at the start, so no request can cause an import."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from sidecar.errors import CallError, UserError, describe, printable
from sidecar.hosting.discovery import links, sources
from sidecar.hosting.discovery.sources import Factory, Source
from sidecar.hosting.inspection.dead_hooks import dead_hooks_in_module
from sidecar.runtime.shutdown import exit_if_forked
from sidecar.settings.schema import Contract, PolicySettings, Settings
from sidecar.settings.values import suggest
from sidecar.telemetry.logs import stack_of

log = logging.getLogger(__name__)

# The extra that a ready-made policy needs, where that is not `policies`.
_EXTRAS = {
    "upload-guard": "upload-guard",
    "text-moderation": "moderation",
    "topic-guard": "topic-guard",
    "model-guard": "model-guard",
}


@dataclass(eq=False)
class Policy:
    """One version of a policy, with its settings. Importing it sets either `factory` or `load_error`."""

    source: Source
    name: str
    settings: PolicySettings
    timeout: float
    factory: Factory | None = None
    load_error: str | None = None
    contract: Contract = "adaptive"
    shares_one_thread: bool = False  # with the other policies under stock's contract, as `--workers 1` asks
    warned: set[str] = field(default_factory=set)

    @property
    def thread(self) -> str | None:
        """The name of the one thread that runs all of its sync code, or None if any thread will do."""
        if self.shares_one_thread:
            return ""
        return self.name if self.settings.max_concurrent == 1 else None

    def warn_once(self, messages: Iterable[str]) -> None:
        for message in messages:
            if message not in self.warned:
                self.warned.add(message)
                log.warning("policy %s: %s", self.name, message)


class Catalog:
    """Every policy that was found, by name and version. Conflicting settings raise UserError."""

    def __init__(self, settings: Settings, found: list[Source]) -> None:
        self.policies = [_configured(source, settings) for source in found]
        self.by_name = {policy.name: policy for policy in self.policies}
        self.names = set(self.by_name)
        self._by_version: dict[tuple[str, str], Policy] = {}
        for policy in self.policies:
            rival = self._by_version.setdefault((policy.name, policy.source.version), policy)
            if rival is not policy:
                places = " and ".join(str(p.source.package_dir or p.source.module) for p in (rival, policy))
                raise UserError(f"policy {policy.name}:{policy.source.version} is in both {places}")
        for policy in sorted(self.policies, key=_version_order, reverse=True):
            if policy.source.package_dir is not None:
                self._by_version.setdefault((policy.name, _major(policy.source.version)), policy)
        for name in settings.policies.keys() - self.names:
            raise UserError(f"{settings.config}: policies: no policy {name!r}; {suggest(name, self.names)}")
        for policy in self.policies:
            # A gateway that starts on stock must start with us, whatever its policies' definitions say.
            only_in_definition = policy.source.package_dir is None and not {"fallback", "offload"} & set(
                settings.policies.get(policy.name, ())
            )
            if only_in_definition and (problem := self._slo_problem(policy)):
                policy.warn_once([f"ignoring the fallback in its definition: {problem}"])
                policy.settings = replace(policy.settings, fallback=None)
            if problem := self._slo_problem(policy):
                raise UserError(f"{settings.config or 'settings'}: policies.{policy.name}: {problem}")

    def _slo_problem(self, policy: Policy) -> str | None:
        own = policy.settings
        if (own.offload or own.fallback) and not (own.slo_ms or own.slo_multiple):
            return "offload and fallback need slo_ms or slo_multiple"
        if own.fallback is None:
            return None
        name, _, version = own.fallback.partition(":")
        if name not in self.names - {policy.name}:
            return f"fallback: no other policy {name!r}; {suggest(name, self.names - {policy.name})}"
        try:
            cheaper = self.find(name, version or "v1")
        except CallError as error:
            return f"fallback: {error}"
        if cheaper.settings.enforce != own.enforce:
            return f"its fallback {name} must have the same enforce, {str(own.enforce).lower()}"
        same = cheaper.settings.on_error == own.on_error
        return None if same else f"its fallback {name} must have the same on_error, {own.on_error}"

    @property
    def loaded(self) -> list[Policy]:
        return [policy for policy in self.policies if policy.load_error is None]

    @property
    def registry(self) -> list[Policy]:
        """The policies that the gateway was built with."""
        return [policy for policy in self.policies if policy.source.package_dir is None]

    def broken_in_registry(self) -> set[str]:
        return {policy.name for policy in self.registry if policy.load_error is not None}

    def import_all(self) -> None:
        """Imports each policy. One that fails is logged and skipped, so that the others are still served."""
        for policy in self.policies:
            if policy.settings.lane == "process":  # its workers import it
                continue
            try:
                policy.factory = policy.source.load()
                policy.warn_once(hook.message for hook in dead_hooks_in_module(policy.source.module))
            except KeyboardInterrupt:
                raise
            except BaseException as error:
                exit_if_forked(error)
                _skip(policy, error)

    def replace(self, old: Policy, new: Policy) -> None:
        self.policies[self.policies.index(old)] = new
        tables: list[dict[Any, Policy]] = [self.by_name, self._by_version]
        for table in tables:
            table.update({key: new for key, policy in table.items() if policy is old})

    def find(self, name: str, version: str) -> Policy:
        """The policy with this version, or else with its major version. Raises CallError."""
        policy = self._by_version.get((name, version)) or self._by_version.get((name, _major(version)))
        if policy is None:
            versions = sorted(p.source.version for p in self.policies if p.name == name)
            hint = f"; it has {', '.join(versions)}" if versions else ""
            raise CallError(f"no policy {printable(name, 100)}:{printable(version, 100)}{hint}")
        if policy.load_error is not None:
            raise CallError(f"policy {name} failed to load: {policy.load_error}")
        return policy


def discover(settings: Settings) -> Catalog:
    """Finds the policies in the gateway's registry, the policy folders and the wheel. It imports none."""
    found = sources.in_registry()
    # A folder that is named twice, even through a link, counts once.
    for folder in {
        Path(each).resolve(): links.absolute(Path(each)) for each in settings.policy_dirs
    }.values():
        found += sources.in_folder(folder)
    if settings.ready_made:
        taken = {source.name for source in found}
        found += [s for s in sources.in_folder(sources.ready_made_dir()) if s.name not in taken]
    if settings.reload:
        from sidecar.hosting.reloading.registrations import track

        track(source.package for source in found)
    return Catalog(settings, found)


def _skip(policy: Policy, error: BaseException) -> None:
    source = policy.source
    policy.load_error = describe(error)
    ours = source.package_dir is not None and source.package_dir.parent == sources.ready_made_dir()
    if ours and isinstance(error, ModuleNotFoundError):
        policy.load_error = f"it needs the extra policy-sidecar[{_EXTRAS.get(source.name, 'policies')}]"
        log.info("skipping policy %s: %s", source.name, policy.load_error)
    else:
        stack = {"stack": stack_of(error)}
        log.error("skipping policy %s:%s: %s", source.name, source.version, policy.load_error, extra=stack)


def _configured(source: Source, settings: Settings) -> Policy:
    own = source.definition.defaults() if source.definition else {}
    chosen = PolicySettings(**{**own, **settings.policies.get(source.name, {})})
    timeout, contract = chosen.timeout or settings.timeout, chosen.contract or settings.contract
    one_thread = contract == "stock" and settings.workers == 1
    return Policy(source, source.name, chosen, timeout, contract=contract, shares_one_thread=one_thread)


def _major(version: str) -> str:
    return version.partition(".")[0]


def _version_order(policy: Policy) -> list[int]:
    return [int(part) if part.isdecimal() else -1 for part in policy.source.version.lstrip("v").split(".")]

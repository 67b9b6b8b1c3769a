"""Finds what is wrong with a policy folder, each fault with its file and line."""

import asyncio
import inspect
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from sidecar.authoring import schema
from sidecar.authoring.complaints import Complaints
from sidecar.authoring.places import Places, library_class
from sidecar.errors import CallError, UserError, describe
from sidecar.hosting.catalog import Policy
from sidecar.hosting.discovery.defaults import with_defaults
from sidecar.hosting.discovery.definition import Definition, read_definition_file, setting_faults
from sidecar.hosting.discovery.misplaced import misplaced_settings
from sidecar.hosting.discovery.params import is_settled, required_params, schema_faults
from sidecar.hosting.discovery.sources import Factory, Source, definition_in, source_of
from sidecar.hosting.inspection.dead_hooks import DeadHook, dead_hooks, dead_hooks_in_module
from sidecar.hosting.instance import Instance
from sidecar.hosting.lifecycle import Lifecycle, cause_of
from sidecar.hosting.placement import DedicatedThread, background_loop
from sidecar.phases import PHASES
from sidecar.policy.hooks import hooks_of
from sidecar.policy.params import read_params
from sidecar.policy.route import HOOKS
from sidecar.settings.document import Document, Keys
from sidecar.settings.schema import PolicySettings, Settings
from sidecar.wire_form.requests import build_init
from sidecar.wire_form.specs import spec_of

# Each of these keys of a definition has a pattern to match, and the words that describe it in a fault.
_FORMS = {
    "name": (r"[a-z0-9][a-z0-9._-]*", "a lower-case name such as my-policy"),
    "version": (r"v\d+\.\d+\.\d+\S*", "a version such as v1.0.0"),
}


class Inspection:
    """Checks the policy in `root`, which includes importing it and running its factory.

    After `faults()`, `skipped` says what could not be checked and why, and `warnings` lists
    what looks wrong but may be meant.
    """

    def __init__(self, root: Path, params: Mapping[str, Any] | None) -> None:
        self.root, self.params = root, params
        self.skipped: list[str] = []
        self.warnings: list[str] = []
        self._dead_hooks: list[DeadHook] = []
        self._complaints = Complaints()

    def faults(self) -> list[str]:
        with self._complaints.listening():
            return list(self._faults())

    def _faults(self) -> Iterator[str]:
        path = definition_in(self.root)
        try:
            file, is_readable = read_definition_file(path), True
        except UserError as error:
            yield str(error)
            file, is_readable = Document(path, {}), False
        definition = Definition(
            path, str(file.data.get("name", "policy")).strip(), "v1", file.data, file.lines
        )
        if is_readable:
            self.warnings += _ambiguous_words(file)
            yield from (f"{file.place(keys)}: {fault}" for keys, fault in _definition_faults(definition))
        source = source_of(self.root, definition)
        self._places = Places(self.root, source)
        try:
            factory = self._places.load()
            wanted = schema.from_code(definition, factory, self._places)
        except UserError as error:
            yield from self._param_faults(definition)
            yield str(error)
            return
        yield from self._unraised_faults()
        yield from schema.drift(definition, wanted)
        definition = wanted or definition
        yield from (bad_params := self._param_faults(definition))
        yield from (bad_hooks := list(self._library_faults(factory)))
        self._dead_hooks = dead_hooks_in_module(source.module)
        params = with_defaults(definition, self.params or {})
        if missing := [name for name in required_params(definition) if name not in params]:
            self.skipped.append(f"the factory and the mode, which need --param for {', '.join(missing)}")
        elif bad_params or not is_readable:
            self.skipped.append("the factory and the mode, which need sound params")
        elif self.params is None and (lack := _lack_in(params, factory)):
            self.skipped.append(f"the factory and the mode, which need --param, since {lack}")
        elif not bad_hooks:
            yield from self._instance_faults(source, factory, params)
        yield from dict.fromkeys(f"{self._places.of(hook)}: {message}" for hook, message in self._dead_hooks)

    def _param_faults(self, definition: Definition) -> list[str]:
        try:
            faults = schema_faults(definition, self.params)
            return [f"{definition.place(fault.rule)}: {fault.message}" for fault in faults]
        except UserError as missing_extra:
            self.skipped.append(f"the schemas and params, since {missing_extra}")
            return []

    def _unraised_faults(self) -> list[str]:
        heard = self._complaints.take()
        return [f"{self._places.line(file, line) or self.root}: {text}" for file, line, text in heard]

    def _library_faults(self, factory: Factory) -> Iterator[str]:
        """What is wrong with a library policy's hooks. This needs no params."""
        if (kind := library_class(factory)) is None:
            return
        try:
            hooks_of(kind)
        except TypeError as error:
            yield f"{self._places.of_failure(factory, error)}: {error}"
        for name in HOOKS:
            hook = inspect.getattr_static(kind, name, None)
            if inspect.isfunction(hook) and not _takes(hook, 2, follow_wrapped=False):
                yield f"{self._places.of(hook)}: {name} must take one argument after self"

    def _instance_faults(self, source: Source, factory: Factory, params: dict[str, Any]) -> Iterator[str]:
        defaults = Settings()
        instance_policy = Policy(source, source.name, PolicySettings(), defaults.timeout, factory)
        # One thread suits every policy, including one that is not thread-safe.
        thread = DedicatedThread("sidecar-check")
        lifecycle = Lifecycle(
            defaults.init_timeout, defaults.grace, None, lambda _: thread, lambda _: background_loop()
        )

        unraised: list[str] = []

        async def open_and_close(instance: Instance) -> tuple[BaseException | None, str]:
            try:
                await lifecycle.open(instance)
            except Exception as error:
                await lifecycle.settle()
                return cause_of(error), ""
            unraised.extend(self._unraised_faults())
            return None, await lifecycle.close(instance)

        try:
            request = build_init(source.name, source.version, params)
        except Exception as error:
            raise UserError(f"params: {describe(error)}") from None
        instance = Instance(instance_policy, spec_of(request))
        failure, closing = asyncio.run(open_and_close(instance))
        yield from unraised
        target = instance.target
        if isinstance(failure, CallError):
            place = self._places.of(getattr(target, "mode", factory), library_class(factory))
            yield from (f"{place}: {each}" for each in str(failure).split("; "))
        elif failure is not None:
            if self.params is None and target is None:
                self.skipped.append("the mode; if the factory needs params, give them with --param")
            yield f"{self._places.of_failure(factory, failure)}: {describe(failure)}"
        if closing:
            closers = getattr(library_class(factory), "teardown", None), getattr(target, "close", None)
            yield f"{self._places.of(*closers)}: closing: {closing}"
        self._dead_hooks += dead_hooks(type(target))
        for phase in PHASES:
            hook = getattr(target, phase.hook, None)
            # A hook takes two contexts, the params and perhaps a chunk. A needs_more hook takes bytes.
            count = 1 if phase.context is None else 3 + phase.chunked
            if hook is not None and isinstance(target, phase.interface) and not _takes(hook, count):
                yield f"{self._places.of(hook)}: {phase.hook} must take {count} arguments after self"


def _lack_in(defaults: Mapping[str, Any], factory: Factory) -> str | None:
    """A dataclass may ask for one of several params, though it requires none of them."""
    try:
        if (kind := library_class(factory)) is not None:
            read_params(kind.params_type(), defaults)
    except ValueError as error:
        return str(error)
    except Exception:  # The factory fails likewise, and that is reported with its line.
        pass
    return None


def _takes(function: Any, count: int, follow_wrapped: bool = True) -> bool:
    try:
        inspect.signature(function, follow_wrapped=follow_wrapped).bind(*[None] * count)
    except TypeError:
        return False
    return True


def _definition_faults(definition: Definition) -> Iterator[tuple[Keys, str]]:
    document = definition.document
    for key, (form, example) in _FORMS.items():
        if not re.fullmatch(form, str(document.get(key) or "").strip()):
            yield (key,), f"{key}: expected {example}, not {document.get(key)!r}"
    yield from misplaced_settings(document)
    yield from setting_faults(document.get("sidecar"))


def _ambiguous_words(file: Document) -> Iterator[str]:
    for word in file.ambiguities:
        if word.keys[0] in _FORMS and not isinstance(word.value, str):
            continue  # A name or a version that is not text is reported as a fault.
        # The nearest `type` above a word is that of the schema whose default, enum or bound it is.
        value: Any = file.data
        schema_type = None
        for key in word.keys:
            if isinstance(value, dict):
                value, schema_type = value.get(key), value.get("type", schema_type)
            elif isinstance(value, list):
                value = value[int(key)]
        if not is_settled(word, schema_type):
            yield f"{file.place(word.keys)}: {word.message}"

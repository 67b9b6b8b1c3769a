"""Says where in a policy's own files something is, as `file:line`."""

import inspect
import re
import traceback
from pathlib import Path
from typing import Any

from sidecar.errors import UserError, describe
from sidecar.hosting.discovery import links
from sidecar.hosting.discovery.sources import Factory, Source

# An export has its copy of the library in a package of this name.
PRIVATE_PACKAGE = "_sidecar"


def library_class(factory: Factory) -> Any:
    """The library policy whose factory this is, or None. An export's has a base class of its own."""
    owner = getattr(factory, "__self__", None)
    return owner if hasattr(owner, "params_type") else None


class Places:
    def __init__(self, root: Path, source: Source) -> None:
        self._root, self._source = root, source

    def load(self) -> Factory:
        """Imports the policy. Raises a UserError that says where that failed."""
        try:
            return self._source.load()
        except SyntaxError as error:
            place = self.line(error.filename or "", error.lineno) or self._raised_at(error)
            raise UserError(f"{place or self._root}: {type(error).__name__}: {error.msg}") from None
        except BaseException as error:
            main = self._source.file
            assert main is not None
            message = describe(error) if main.exists() else "no such file"
            raise UserError(f"{self._raised_at(error) or self.line(str(main), 1)}: {message}") from None

    def line(self, file: str, line: int | None) -> str | None:
        """It is None for a file that is not the author's."""
        root = links.absolute(self._root)
        if not Path(file).is_relative_to(root) or PRIVATE_PACKAGE in Path(file).parts:
            return None
        return f"{self._root / Path(file).relative_to(root)}:{line}"

    def of(self, *definitions: Any) -> str:
        """The place of the first of these functions and classes that the author wrote, or else the folder."""
        for each in map(inspect.unwrap, definitions):
            try:
                if place := self.line(inspect.getfile(each), inspect.getsourcelines(each)[1]):
                    return place
            except (OSError, TypeError):  # It has no source, as a class that `type()` made has none.
                continue
        return str(self._root)

    def of_failure(self, factory: Factory, error: BaseException) -> str:
        """Where a factory failed. The library's own errors pass through no line of the author's."""
        if place := self._raised_at(error):
            return place
        if (kind := library_class(factory)) is None:
            return self.of(factory)
        # The library names the method at fault as `Class.method`. If it names no class, it means the params.
        named = re.search(rf"\b{kind.__name__}(?:\.(\w+)| has no hook)", str(error))
        culprit = getattr(kind, named[1] or "", None) if named else kind.params_type()
        return self.of(culprit, kind, *vars(kind).values())

    def _raised_at(self, error: BaseException) -> str | None:
        frames = traceback.extract_tb(error.__traceback__)
        # The library raises an error from `__post_init__` anew, to put the param's name before it.
        if error.__context__ is not None:
            frames[:0] = traceback.extract_tb(error.__context__.__traceback__)
        return next(filter(None, (self.line(each.filename, each.lineno) for each in reversed(frames))), None)

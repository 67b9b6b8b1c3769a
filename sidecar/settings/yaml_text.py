"""YAML, read strictly, with errors of one line."""

from pathlib import Path
from typing import Any

import yaml

from sidecar.errors import UserError

_HARD_TO_SEE = {
    "\t": "a tab; YAML indents with spaces",
    "\xa0": "a non-breaking space; type a plain one",
    "```": "a Markdown fence; remove it",
}


class _Loader(yaml.SafeLoader):
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        # PyYAML keeps the last of two equal keys, which would drop a setting in silence.
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(None, None, f"'{key.value}' is given twice", key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def _integer(loader: _Loader, node: Any) -> Any:
    # YAML 1.1 would read 0660 as 432, and 1:30 as 90.
    surprising = ":" in node.value or (node.value[:1] == "0" and node.value[1:2].isdigit())
    return node.value if surprising else loader.construct_yaml_int(node)


_Loader.add_constructor("tag:yaml.org,2002:int", _integer)
# JSON has no dates, so one stays the text that was typed.
_Loader.add_constructor("tag:yaml.org,2002:timestamp", lambda loader, node: node.value)


def parse(text: str, path: Path) -> Any:
    try:
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        nearby = "".join(text.split("\n")[max(0, line - 2) : line])
        problem = next((name for mark, name in _HARD_TO_SEE.items() if mark in nearby), error.problem)
        raise UserError(f"{path}:{line}: {problem}") from None
    except Exception as error:  # a bad tagged value fails with whatever PyYAML's constructor trips on
        raise UserError(f"{path}: not valid YAML: {' '.join(str(error).split())}") from None

"""Imports point one way, and serving loads no more than it uses."""

import ast
import graphlib

import sidecar
import sidecar.llm
import sidecar.testing
from tests.support.client import make_call, metadata
from tests.support.server import ROOT

# A folder may import only from those on later rows.
LAYERS = [
    {"__main__"},
    {"cli"},
    {"authoring", "proxy"},
    {"server", "testing", "llm"},
    {"engine", "envoy"},
    {"wire_form"},
    {"chain"},
    {"scaling"},
    {"calls"},
    {"lanes"},
    {"hosting"},
    {"transport", "telemetry", "settings"},
    {"wire", "control", "runtime", "phases"},
    {"json_values"},
    {"errors", "policy"},
]
# These packages know no protocol, so they may use neither protobuf nor the RPCs' interface.
CORE = {"chain", "calls", "lanes", "hosting", "control", "telemetry", "settings", "runtime", "phases"}
ROW = {name: row for row, names in enumerate(LAYERS) for name in names}


def module_name(path):
    """A policy's package is known by the folders below its last `src`, or else from the repository's top."""
    return (
        ".".join(path.relative_to(ROOT).with_suffix("").parts)
        .rpartition(".src.")[2]
        .removesuffix(".__init__")
    )


def imports(path):
    package = module_name(path.with_name("module.py")).split(".")
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            base = ".".join(filter(None, [*package[: -node.level], node.module]))
            yield from (f"{base}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_imports_point_one_way():
    wrong = []
    for path in set((ROOT / "sidecar").rglob("*.py")) - {ROOT / "sidecar/__init__.py"}:
        own = path.relative_to(ROOT / "sidecar").parts[0].removesuffix(".py")
        for name in imports(path):
            top, part, *_ = [*name.split("."), ""]
            if top == "sidecar" and part != own:
                alone = own == "control" or (own == "transport" and part not in ("errors", "wire"))
                if alone or ROW[part] <= ROW[own]:
                    wrong.append(f"{path.relative_to(ROOT)} imports {name}")
            if own == "control" and top in ("time", "os", "asyncio", "threading", "socket", "logging"):
                wrong.append(f"{path.relative_to(ROOT)} imports {name}")
    assert wrong == []


def module_graph():
    """What each module imports, in any place. A package counts only where a name is taken from it."""
    paths = [path for top in ("sidecar", "policies") for path in (ROOT / top).rglob("*.py")]
    modules = {module_name(path): path for path in paths}

    def module_of(name):
        return name if name in modules or not name else module_of(name.rpartition(".")[0])

    return {own: set(map(module_of, imports(path))) - {"", own} for own, path in modules.items()}


def test_no_imports_form_a_circle():
    graph = module_graph()
    assert "sidecar.policy.route" in graph["sidecar.policy.hooks"]
    graphlib.TopologicalSorter(graph).prepare()  # Its error names the circle.


def test_the_core_knows_no_protocol():
    forbidden = (
        "google.protobuf",
        "grpc",
        "sidecar.wire",
        "sidecar.transport",
        "sidecar.engine",
        "sidecar.envoy",
    )
    wrong = [
        f"{path.relative_to(ROOT)} imports {name}"
        for path in (ROOT / "sidecar").rglob("*.py")
        if path.relative_to(ROOT / "sidecar").parts[0].removesuffix(".py") in CORE
        for name in imports(path)
        # A reload gives a policy's own protobuf messages a fresh pool.
        if name.startswith(forbidden) and name != "google.protobuf.descriptor_pool"
    ]
    assert wrong == []


def test_serving_imports_no_tool_and_no_unused_transport(start, transport):
    script = "import sys\nctx.shared.metadata['modules'] = list(sys.modules)"
    modules = set(metadata(start().client.execute(make_call(name="inline", run=script)))["modules"])
    tools = (
        "authoring",
        "testing",
        "hosting.reloading.reload",
        "telemetry.decisions",
        "telemetry.overview",
        "scaling.upstream",
    )
    unwanted = {f"sidecar.{name}" for name in tools} | {
        "opentelemetry",
        "hpack" if transport == "grpc" else "grpc",
    }
    assert modules & unwanted == set()


def test_the_public_names():
    assert [getattr(sidecar, name).__name__ for name in sidecar.__all__] == ["AdaptiveExecutor", "fork_join"]
    assert (
        " ".join(sidecar.llm.__all__)
        == "Body CallReader Delta Message Piece StreamEvent StreamReader Tool ToolCall Usage "
        "read_request read_response"
    )
    assert sidecar.testing.__all__ == [
        "Exchange",
        "Harness",
        "HttpRequest",
        "HttpResponse",
        "PolicyError",
        "Result",
    ]

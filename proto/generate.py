"""Writes sidecar/*/generated from the .proto files here. With --check, fails if that is out of date.

protoc's own Python output registers in the process-wide descriptor pool and refuses a protobuf runtime
older than itself. Policies share our process and our environment, so we keep protoc's descriptors and
type stubs and load them through `sidecar.wire.descriptors` instead.
"""

import sys
import tempfile
from importlib.resources import files
from pathlib import Path

from google.protobuf.descriptor_pb2 import FileDescriptorSet
from grpc_tools import protoc

PROTO = Path(__file__).resolve().parent
# The package that each file's code goes to.
PACKAGES = {
    "executor": "wire_form",
    "views": "wire_form",
    "ext_proc": "envoy",
    "ext_proc_views": "envoy",
    "health": "wire",
    "reflection": "wire",
}
MODULE = """# Generated from proto/{source} by proto/generate.py. Do not edit.
from sidecar.wire.descriptors import load

globals().update(load(
{literal}
))
"""


def generate() -> dict[str, str]:
    """The text of each generated file, by name."""
    sources = sorted(path.name for path in PROTO.glob("*.proto"))
    with tempfile.TemporaryDirectory() as scratch:
        descriptors = Path(scratch, "descriptors")
        includes = [f"-I{PROTO}", f"-I{files('grpc_tools') / '_proto'}"]
        if protoc.main(["protoc", *includes, f"--pyi_out={scratch}", f"-o{descriptors}", *sources]):
            sys.exit("protoc failed")
        texts = {stub.name: stub.read_text() for stub in Path(scratch).glob("*.pyi")}
        for file in FileDescriptorSet.FromString(descriptors.read_bytes()).file:
            data = file.SerializeToString()
            literal = "\n".join(f"    {data[at : at + 64]!r}" for at in range(0, len(data), 64))
            texts[file.name.replace(".proto", "_pb2.py")] = MODULE.format(source=file.name, literal=literal)
    return texts


def main(check: bool) -> None:
    for name, text in generate().items():
        target = PROTO.parent / "sidecar" / PACKAGES[name.partition("_pb2")[0]] / "generated" / name
        if not check:
            target.write_text(text)
        elif not target.exists() or target.read_text() != text:
            sys.exit(f"{name} is out of date: run `make proto`")


if __name__ == "__main__":
    main(check="--check" in sys.argv)

"""A reload replaces what the module registered on import, and a failed one changes nothing."""

from tests.support.client import make_call, metadata
from tests.support.folders import write_policy
from tests.support.server import eventually

TRANSPORTS = ["h2"]
LIBRARY = """
import logging, prometheus_client
prometheus_client.Gauge("of_the_library", "Made by the library's import.")
NAMES, once = set(), []

def reserve(name):
    if name in NAMES:
        raise ValueError(f"{name} is taken")
    NAMES.add(name)

def set_up():
    if not once:
        once.append(prometheus_client.Gauge("made_once", "Made on the first call."))
"""
HEAD = """
import logging, signal, library
from google.protobuf import descriptor_pb2, descriptor_pool
from prometheus_client import REGISTRY, Gauge

VERSION = {version!r}
Gauge("mine", "", ["version"]).labels(VERSION).set(1)
handler = logging.NullHandler()
handler.version = VERSION
logging.getLogger("mine").addHandler(handler)
signal.signal(signal.SIGUSR1, lambda *_: VERSION)
library.set_up()

file = descriptor_pb2.FileDescriptorProto(name="mine.proto", message_type=[dict(name=VERSION)])
DESCRIPTOR = descriptor_pool.Default().AddSerializedFile(file.SerializeToString())

def report():
    samples = [sample for family in REGISTRY.collect() for sample in family.samples]
    assert {{"of_the_library", "made_once"}} <= {{sample.name for sample in samples}}
    return [
        *(sample.labels["version"] for sample in samples if sample.name == "mine"),
        *(each.version for each in logging.getLogger("mine").handlers),
        signal.getsignal(signal.SIGUSR1)(),
        *DESCRIPTOR.message_types_by_name,
    ]
"""


def test_each_registry_holds_the_serving_version_and_no_other(start, tmp_path):
    def edit(version, old="", new=""):
        file = write_policy(tmp_path / "mine", "mine", HEAD.format(version=version)) / "policy.py"
        file.write_text(file.read_text().replace("= WORD", "= report()").replace(old, new))

    def await_reloads(count):
        eventually(lambda: sum(map(server.log().count, ("reloaded mine", "keeping the old code"))) == count)

    def registered():
        return metadata(server.client.execute(make_call(instance, name="mine"))).get("word")

    (tmp_path / "library.py").write_text(LIBRARY)
    edit("One")
    server = start("--reload", "--policies", tmp_path / "mine", env={"PYTHONPATH": str(tmp_path)})
    instance = server.client.init("mine")
    assert registered() == ["One"] * 4
    faults = [("class Policy", "1 / 0\nclass Policy"), ("return Policy()", "return 1 / 0")]
    for count, (version, fault) in enumerate(zip(["Two", "Three"], faults, strict=True), 1):
        edit(version)
        await_reloads(2 * count - 1)
        assert registered() == [version] * 4, server.log()
        edit("Broken", *fault)
        await_reloads(2 * count)
        assert registered() == [version] * 4


def test_a_registry_that_refuses_a_duplicate_is_explained_and_the_old_code_serves_on(start, tmp_path):
    (tmp_path / "library.py").write_text(LIBRARY)
    head = "import library\nlibrary.reserve('a-name')\nWORD = {!r}"
    folder = write_policy(tmp_path / "mine", "mine", head.format("old"))
    server = start("--reload", "--policies", folder, env={"PYTHONPATH": str(tmp_path)})
    instance = server.client.init("mine")
    write_policy(folder, "mine", head.format("new"))
    eventually(lambda: f"a-name is taken ({folder}/policy.py:4). If that line registers" in server.log())
    assert metadata(server.client.execute(make_call(instance, name="mine"))) == {"word": "old"}

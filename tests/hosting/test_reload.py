import threading

import psutil
import pytest

from sidecar.hosting.discovery.sources import policy_folder
from sidecar.hosting.reloading.reimport import Reimport
from tests.support.client import make_call, metadata
from tests.support.folders import write_policy
from tests.support.server import eventually

TRANSPORTS = ["h2"]
HEAD = "from .words import WORD\nfrom scripted import note, wait"
EXTRA = """        if params.get("hold"):
            note("held")
            wait("go")

    def close(self):
        note("closed", WORD)
"""


@pytest.fixture(params=["thread", "process"])
def lane(request):
    return request.param


@pytest.fixture
def folder(tmp_path):
    file = write_policy(tmp_path, "mine", HEAD) / "policy.py"
    file.write_text(file.read_text().replace("= WORD\n", f"= WORD\n{EXTRA}"))
    (tmp_path / "words.py").write_text("WORD = 'old'")
    return tmp_path


@pytest.fixture
def server(start, folder, lane):
    return start("--reload", "--policies", folder, policies={"mine": {"lane": lane, "workers": 2, "nice": 0}})


def word(stream, instance):
    return metadata(stream.ask(make_call(instance, name="mine")))["word"]


def test_an_edit_is_swapped_in_under_load_and_running_calls_finish_on_the_old_code(
    server, client, folder, lane
):
    instance, held, seen = client.init("mine"), client.stream(), []
    held.send(make_call(instance, params={"hold": True}))
    server.await_notes("held")

    def call_until_new():
        stream = client.stream()
        while seen[-20:] != ["new"] * 20:
            seen.append(word(stream, instance))

    load = threading.Thread(target=call_until_new, daemon=True)
    load.start()
    eventually(lambda: seen)
    (folder / "words.py").write_text("WORD = 'new'")  # the same size, and maybe the same second
    load.join(60)
    assert seen == sorted(seen, reverse=True)
    assert (seen[0], seen[-1], server.notes("closed")) == ("old", "new", [])
    server.post("go")
    assert metadata(held.receive()) == {"word": "old"}
    assert set(server.await_notes("closed")) == {"old"}
    assert word(client.stream(), "") == "new"
    workers = 2 if lane == "process" else 0
    assert eventually(lambda: len(psutil.Process(server.process.pid).children()) == workers)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("class Policy", "klass Policy", "SyntaxError"),
        ("return Policy()", "return 1 / 0", "a factory failed"),
        ("sdk.RequestHeaderPolicy", "sdk.Policy", "a factory failed"),
    ],
)
def test_a_broken_edit_leaves_the_old_code_serving_until_it_is_mended(
    server, client, stream, folder, old, new, cause
):
    instance, file = client.init("mine"), folder / "policy.py"
    good = file.read_text()
    file.write_text(good.replace(old, new))
    eventually(lambda: f"keeping the old code of mine, since the edit failed: {cause}" in server.log())
    assert word(stream, instance) == word(stream, client.init("mine")) == "old"
    file.write_text(good.replace("= WORD\n", "= 'mended'\n", 1))
    assert eventually(lambda: word(stream, instance) == "mended")


def test_an_edit_cannot_change_the_mode_of_a_live_instance(server, client, folder):
    client.init("mine")
    file = folder / "policy.py"
    text = file.read_text().replace("RequestHeaderPolicy", "ResponseHeaderPolicy")
    file.write_text(text.replace("request_header", "response_header"))
    assert eventually(lambda: "its mode has changed" in server.log())


@pytest.mark.parametrize("has_init", [False, True])
def test_a_hook_can_import_its_sibling_while_a_reload_has_set_the_modules_aside(folder, has_init):
    if has_init:
        (folder / "__init__.py").touch()
    (folder / "policy.py").write_text("def get_policy():\n    from . import words\n    return words.WORD")
    source = policy_folder(folder)
    imports_late = source.load()
    reimport = Reimport(source, [])
    try:
        assert imports_late() == "old"
    finally:
        reimport.roll_back()


def test_a_library_policy_is_swapped_in_and_a_broken_edit_names_its_line(start, tmp_path):
    code = "from sidecar.policy import policy\n@policy\ndef mine(request): request.metadata['word'] = {!r}\n"
    file = write_policy(tmp_path, "mine") / "policy.py"
    file.write_text(code.format("old"))
    server = start("--reload", "--policies", tmp_path)
    instance, stream = server.client.init("mine"), server.client.stream()
    file.write_text(code.format("new") + "oops")
    eventually(lambda: f"{file}:4" in server.log())
    assert word(stream, instance) == "old"
    file.write_text(code.format("new"))
    assert eventually(lambda: word(stream, instance) == "new")

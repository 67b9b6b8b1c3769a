"""Finding policies in folders and in the gateway's registry."""

from sidecar.wire_form.plain import plain
from tests.support.client import make_call, metadata
from tests.support.folders import write_policy
from tests.support.server import run_cli

TRANSPORTS = ["grpc"]


def word(server, name, version="v1"):
    call = make_call(name=name)
    call.policy_version = version
    return metadata(server.client.execute(call))["word"]


def test_flat_and_src_folders(start, tmp_path):
    for name in ("one", "two"):
        folder = write_policy(tmp_path / name, name, "from .words import WORD")
        (folder / "words.py").write_text(f"WORD = '{name}'")
    package = write_policy(
        tmp_path / "three", "three", "from three_v1.words import WORD", package="src/three_v1"
    )
    (package / "words.py").write_text("WORD = 'three'")
    (package / "__init__.py").touch()
    (tmp_path / "notes").mkdir()
    server = start("--policies", tmp_path)
    assert [word(server, name) for name in ("one", "two", "three")] == ["one", "two", "three"]


def test_the_exact_version_wins_then_the_newest_of_the_major(start, tmp_path):
    for version in ("v1.9.0", "v1.10.0", "v2.0.0"):
        write_policy(tmp_path / version, "many", f"WORD = '{version}'", version=version)
    server = start("--policies", tmp_path)
    assert [word(server, "many", v) for v in ("v1.9.0", "v1", "v1.3.0", "v2")] == [
        "v1.9.0",
        "v1.10.0",
        "v1.10.0",
        "v2.0.0",
    ]


def test_the_registry_with_a_namespace_package_and_its_own_defaults(start, tmp_path):
    write_policy(tmp_path / "policies" / "mine", "mine", definition="sidecar: {lane: inline}")
    server = start(registry={"mine:v1": "policies.mine.policy"}, env={"PYTHONPATH": str(tmp_path)})
    assert word(server, "mine", "v1.2.3") == "plain"
    assert server.metric("calls_total", policy="mine", lane="inline") == 1


def test_the_operator_overrides_a_policys_defaults(start, tmp_path):
    write_policy(tmp_path, "mine", definition="sidecar: {lane: inline}")
    server = start("--policies", tmp_path, policies={"mine": {"lane": "thread"}})
    word(server, "mine")
    assert server.metric("calls_total", policy="mine", lane="thread") == 1


def test_a_policy_that_fails_to_import_is_logged_and_skipped(start, tmp_path):
    write_policy(tmp_path / "good", "good")
    write_policy(tmp_path / "exits", "exits", "raise SystemExit('no model')")
    server = start("--policies", tmp_path, registry={"gone:v1": "no_such_module"})
    assert word(server, "good") == "plain"
    assert "skipping policy gone:v1" in server.log()
    assert "no model" in server.client.try_init("exits").error_message
    assert server.client.health().loaded_policies == start().client.health().loaded_policies + 1


def test_the_same_version_twice_stops_the_start(tmp_path):
    for folder in "ab":
        write_policy(tmp_path / folder, "twin")
    result = run_cli("--listen", tmp_path / "s", "--policies", tmp_path)
    assert result.returncode == 2
    assert "twin:v1.0.0 is in both" in result.stderr


def test_ready_made_policies_are_served(client):
    call = make_call(name="json-transform", phase="request_body", body=b'{"a":1}', params={"set": {"/b": 2}})
    reply = plain(client.execute(call).request_action)
    assert reply["upstream_request_modifications"]["body"] == '{"a":1,"b":2}'
    assert client.destroy(client.init("external-authz", url="http://127.0.0.1:9/")).error_message == ""

"""Instance ids from an earlier run."""

import resource
import shutil
from pathlib import Path

import pytest

from tests.support.client import make_call, metadata, outcome
from tests.support.server import eventually

PARAMS = {
    "init": "note('made')",
    "run": "ctx.shared.metadata['api'] = self.metadata.api_name",
    "key": "s3cret",
}
STORED = Path(__file__).parents[1] / "stored" / "receipts-1"


def test_an_id_rebuilds_its_instance_once_with_its_routes_metadata(start):
    server = start()
    instance = server.client.init("thread", **PARAMS)
    for restarts in (1, 2):
        server.restart()
        stream = server.client.stream()
        stream.send(
            *[make_call(instance, name="thread", params=dict(reversed(PARAMS.items()))) for _ in range(9)]
        )
        assert [metadata(reply) for reply in stream.finish()] == [{"api": "shop"}] * 9
        assert len(server.notes("made")) == 1 + restarts
    stored = "".join(path.name + path.read_text() for path in Path(f"{server.listen}.state").iterdir())
    assert "s3cret" not in stored
    assert instance not in stored


def test_nothing_else_reaches_a_policy(start):
    server, stranger = start(), start()
    kept, destroyed_before, destroyed_after = (server.client.init("thread", **PARAMS) for _ in range(3))
    server.client.destroy(destroyed_before)
    server.restart()
    server.client.destroy(destroyed_after)
    other_version = make_call(kept, name="thread", params=PARAMS)
    other_version.policy_version = "v1.0.1"
    for call in [
        other_version,
        make_call(kept, name="other", params=PARAMS),
        make_call(kept, name="thread", params=PARAMS | {"key": "other"}),
        make_call(kept, name="thread", phase="needs_more_request_data"),
        *[
            make_call(id, name="thread", params=PARAMS)
            for id in (destroyed_before, destroyed_after, stranger.client.init("thread", **PARAMS), "../log")
        ],
    ]:
        assert outcome(server.client.execute(call)) == "execution_error"
    assert len(server.notes("made")) == 3
    assert outcome(server.client.execute(make_call(kept, name="thread", params=PARAMS))) == "ok"


def test_a_rebuild_that_fails_is_tried_again(start):
    server = start()
    params = {"init": "assert not (BOARD / 'broken').exists()"}
    call = make_call(server.client.init("thread", **params), name="thread", params=params)
    server.post("broken")
    server.restart()
    assert outcome(server.client.execute(call)) == "execution_error"
    (server.folder / "broken").unlink()
    assert outcome(server.client.execute(call)) == "ok"


def test_a_receipt_of_format_1_opens(start, tmp_path):
    shutil.copytree(STORED, tmp_path / "state")
    params = PARAMS | {"deep": {"b": [1.5, None, True], "a": "größe"}}
    call = make_call("stored-id", name="thread", params=params)
    assert metadata(start("--state-dir", tmp_path / "state").client.execute(call)) == {"api": "shop"}


def test_a_folder_that_cannot_be_written_costs_only_the_restart(start, tmp_path):
    (tmp_path / "file").touch()
    server = start("--state-dir", tmp_path / "file")
    assert outcome(server.client.execute(make_call(server.client.init("thread")))) == "ok"
    server.stop()
    assert "will not outlive a restart" in server.log()


@pytest.mark.parametrize("stops_at_once", [False, True])
def test_a_receipt_that_could_not_be_written_is_tried_again(start, tmp_path, stops_at_once):
    (tmp_path / "state").touch()
    server = start("--state-dir", tmp_path / "state")
    kept, destroyed = (server.client.init("thread", **PARAMS) for _ in range(2))
    server.client.destroy(destroyed)
    (tmp_path / "state").unlink()
    if stops_at_once:
        server.stop()
    else:
        eventually(lambda: "up to date again" in server.log())
    server.restart()
    calls = [make_call(each, name="thread", params=PARAMS) for each in (kept, destroyed)]
    assert [outcome(server.client.execute(call)) for call in calls] == ["ok", "execution_error"]


def test_a_folder_that_was_unreadable_at_the_start_is_read_later(start, tmp_path):
    state, aside = tmp_path / "state", tmp_path / "aside"
    server = start("--state-dir", state)
    kept, destroyed = (server.client.init("thread", **PARAMS) for _ in range(2))
    state.rename(aside)
    state.touch()
    server.restart()
    server.client.destroy(destroyed)
    state.unlink()
    aside.rename(state)
    calls = [make_call(each, name="thread", params=PARAMS) for each in (kept, destroyed)]
    assert [outcome(server.client.execute(call)) for call in calls] == ["ok", "execution_error"]
    eventually(lambda: len(list(state.iterdir())) == 1)


def test_a_full_disk_leaves_no_part_of_a_receipt(start, tmp_path):
    server = start("--state-dir", tmp_path / "state")
    _, hard_limit = resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (10, hard_limit))
    server.client.init("thread")
    assert list((tmp_path / "state").glob("*.json")) == []

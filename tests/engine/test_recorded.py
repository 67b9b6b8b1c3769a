"""Replays exchanges that were recorded from the stock executor.

The sample has every InitPolicy of the recording, and two calls for each phase and kind of reply. A call goes
to the instance before it. Replies are compared as the engine reads them: metadata after its merge, and errors
by their type.
"""

import json
from pathlib import Path

import pytest
from google.protobuf.json_format import MessageToDict, ParseDict

from sidecar.wire_form.generated import executor_pb2 as pb
from tests.engine.changed_sdk import changed_sdk

RECORDED = Path(__file__).with_name("recorded")


def as_dict(message):
    return MessageToDict(message, preserving_proto_field_name=True)


def as_the_engine_reads(reply, call):
    if reply.HasField("error"):
        return {"request_id": reply.request_id, "error_type": reply.error.error_type}
    read, sent = as_dict(reply), call.get("shared_context", {}).get("metadata", {})
    return read | {"updated_metadata": sent | read.get("updated_metadata", {})}


@pytest.mark.parametrize(
    ("lane", "change"),
    [("auto", None), ("inline", None), ("process", None), ("auto", "reordered"), ("process", "headers")],
)
def test_every_recorded_exchange(start, tmp_path, lane, change):
    # The recording lists every field that a hook sees, so an SDK with an extra one cannot match it.
    path = f"{RECORDED}:{changed_sdk(tmp_path, change)}" if change else str(RECORDED)
    client = start(
        registry={"mirror:v1": "mirror_policy"},
        policies={"mirror": {"lane": lane, "workers": 1} if lane == "process" else {"lane": lane}},
        env={"PYTHONPATH": path},
    ).client
    stream, instance = client.stream(), ""
    for number, line in enumerate((RECORDED / "exchanges.jsonl").read_bytes().splitlines(), 1):
        exchange = json.loads(line)
        if "init" in exchange:
            request = ParseDict(exchange["init"], pb.InitPolicyRequest())
            got = as_dict(client.rpc("InitPolicy", request, pb.InitPolicyResponse))
            instance = got.pop("instance_id", "")
            got.pop("error_message", None)
        else:
            call = ParseDict(exchange["call"], pb.StreamRequest())
            call.instance_id = call.instance_id or instance
            got = as_the_engine_reads(stream.ask(call), exchange["call"])
        assert got == exchange["expect"], f"line {number}"
    stream.disconnect()

"""The SDK is patched only when the engine calls, and only if its layout is the one that we know."""

import subprocess
import sys

import pytest

from tests.engine.changed_sdk import CHANGES, changed_sdk
from tests.support.client import make_call, metadata
from tests.support.server import ROOT

TRANSPORTS = ["h2"]
SCRIPT = """
    patched = [
        '__getattribute__' in vars(sdk.Headers),
        isinstance(vars(sdk.ExecutionContext).get('deadline'), property),
    ]
    ctx.shared.metadata.update(patched=patched, seen=[ctx.path, ctx.method, ctx.vhost, ctx.headers.get('A')])
    ctx.shared = sdk.SharedContext(metadata={'from': 'a replacement'})
"""


@pytest.mark.parametrize("change", [None, *CHANGES])
def test_a_hook_sees_the_same_whatever_the_layout(start, tmp_path, change):
    server = start(env={"PYTHONPATH": str(changed_sdk(tmp_path, change))} if change else {})
    stream, instance = server.client.stream(), server.client.init("thread")
    for _ in range(2):
        call = make_call(instance, SCRIPT)
        sent = getattr(call, call.WhichOneof("payload")).context
        sent.path, sent.method, sent.vhost = "/p", "PUT", "h"
        sent.headers.values["a"].values.append("1")
        assert metadata(stream.ask(call)) == {"patched": [not change] * 2, "seen": ["/p", "PUT", "h", ["1"]]}
    stream.disconnect()
    assert server.log().count("hooks get plain objects") == (1 if change else 0)


def test_importing_patches_nothing_and_earlier_objects_survive_the_patching():
    script = """if True:
        import copy
        import apip_sdk_core as sdk
        from sidecar.engine import service
        from sidecar.wire_form import codec, sdk_patches

        assert "__getattribute__" not in vars(sdk.Headers)
        ctx = sdk.RequestContext(sdk.SharedContext(metadata={"a": 1}), sdk.Headers({"A": ["1"]}))
        before = repr(ctx)
        sdk_patches.builder_for(codec.BY_NAME["request_body"].phase)
        assert "__getattribute__" in vars(sdk.Headers)
        assert repr(ctx) == before and ctx.headers.get("a") == ["1"]
        ctx.shared = other = sdk.SharedContext()
        assert copy.copy(ctx).shared is other
    """
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True)

"""A hook's call and its reply, as the messages of `proto/executor.proto`.

WSO2's engine speaks them, and so do the upstream tier, the test harness and the tools. So they lie below both
fronts. Start at `codec.py`, which turns a call into the SDK's objects (`contexts.py`, or `sdk_patches.py` for
speed) and an action into a reply (`replies.py`, `actions.py`). `full_call.py` and `reading_replies.py` go the
other way, for whoever stands in for the engine.
"""

EXECUTOR_SERVICE = "wso2.gateway.python.v1alpha2.PythonExecutorService"

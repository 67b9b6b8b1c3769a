"""One scripted policy for each lane, named after it, and whichever others a test adds."""

import json
import os

PYTHON_POLICIES = {
    "inline:v1": "scripted",
    "thread:v1": "scripted",
    "process:v1": "scripted",
    "auto:v1": "scripted",
    "other:v1": "scripted",
    "async:v1": "scripted_async",
    **json.loads(os.environ.get("TEST_REGISTRY", "{}")),
}

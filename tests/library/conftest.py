import textwrap
from contextlib import ExitStack

import pytest

from sidecar.testing import Harness

PRELUDE = """
import asyncio
from dataclasses import dataclass
from typing import *
from sidecar.policy import *
seen = []
"""


@pytest.fixture
def folder_of(tmp_path_factory):
    def write(source, definition=""):
        folder = tmp_path_factory.mktemp("policy")
        (folder / "policy.py").write_text(PRELUDE + textwrap.dedent(source))
        (folder / "policy-definition.yaml").write_text(f"name: mine\nversion: v1.0.0\n{definition}")
        return folder

    return write


@pytest.fixture
def load(folder_of):
    """Makes a harness of a policy's source. Its `seen` is the list of that name in the policy's module."""
    with ExitStack() as closing:

        def make(source, times=1, **params):
            harness = closing.enter_context(Harness.chain([(folder_of(source), params)] * times))
            harness.seen = __import__(harness.policy.policy_class.__module__, fromlist=["seen"]).seen
            return harness

        yield make

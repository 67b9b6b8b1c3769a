"""A short soak, through grpc-go."""

import os
import subprocess
import sys

import pytest

from loadtest.go_mock import GO_MOCK
from tests.support.server import ROOT


@pytest.mark.skipif(
    not os.path.exists(GO_MOCK) and not os.environ.get("CI"), reason="run `make go-mock` first"
)
def test_no_reply_is_lost_or_doubled(transport):
    flags = ["--calls", "15000", f"--serve-flags=--transport {transport}"]
    result = subprocess.run(
        [sys.executable, "-m", "loadtest.soak", *flags], cwd=ROOT, capture_output=True, text=True
    )
    assert "0 lost, 0 doubled, 0 unknown, 0 wrong" in result.stdout, result.stderr
    assert "exit code: 0" in result.stdout

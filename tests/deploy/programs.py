"""The external programs that these tests run."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.server import ROOT


def program(name):
    """Its path. Only CI, which installs them all, must have it."""
    found = shutil.which(name, path=os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()]))
    if found is None:
        give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        give_up(f"{name} is not installed; docs/containers.md says how to get it")
    return found


def complaints(name, *arguments):
    """What a checker printed, if it failed."""
    finished = subprocess.run([program(name), *arguments], cwd=ROOT, capture_output=True, text=True)
    return f"exit {finished.returncode}: {finished.stdout}{finished.stderr}" if finished.returncode else ""

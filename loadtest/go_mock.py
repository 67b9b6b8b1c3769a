"""Runs go-mock's load command."""

import json
import os
import subprocess
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from loadtest.contenders import ROOT
from loadtest.scenarios import Traffic

GO_MOCK = os.environ.get("GO_MOCK", str(ROOT / "go-mock" / "bin" / "go-mock"))
_TICK_SECONDS = 0.1


def run_load(
    target: str, traffic: Sequence[Traffic], flags: Sequence[str], folder: Path, tick: Callable[[], None]
) -> dict[str, Any]:
    """Its JSON report. `tick` is called ten times a second meanwhile. Raises if a reply was wrong or lost."""
    classes = []
    for number, each in enumerate(traffic):
        spec = dict(each)
        if "body" in spec:
            spec["body_file"] = f"body-{number}"
            (folder / spec["body_file"]).write_bytes(spec.pop("body"))
        classes.append(spec)
    mix, output, errors = folder / "mix.json", folder / "report.json", folder / "load.log"
    mix.write_text(json.dumps({"classes": classes}))
    command = [GO_MOCK, "load", "--target", target, "--mix", str(mix), "--json", "--quiet", *flags]
    with output.open("wb") as out, errors.open("wb") as err:
        process = subprocess.Popen(command, stdout=out, stderr=err)
    try:
        while process.poll() is None:
            tick()
            time.sleep(_TICK_SECONDS)
    finally:
        process.kill()
    tick()
    if process.returncode:
        raise RuntimeError(f"go-mock failed: {errors.read_text()}{output.read_text()[:2000]}")
    report: dict[str, Any] = json.loads(output.read_text())
    return report

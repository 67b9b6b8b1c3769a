"""The wheel, unpacked outside the checkout and started as the gateway starts it."""

import shutil
import subprocess
import sys
import zipfile

from tests.support.client import Client, make_call, outcome
from tests.support.server import ROOT, clean_environment, eventually


def test_the_wheel_serves_its_policies_through_the_gateways_main(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        tops = {name.split("/")[0] for name in wheel.namelist() if ".dist-info/" not in name}
        assert tops == {"sidecar"}
        assert not [name for name in wheel.namelist() if "__pycache__" in name]
        wheel.extractall(tmp_path / "libs")
    shutil.copy(ROOT / "deploy/gateway/main.py", tmp_path)
    environment = clean_environment(PYTHONPATH=str(tmp_path / "libs"), SIDECAR_READY_MADE="true")
    server = subprocess.Popen(
        [sys.executable, "main.py", "--listen", "s.sock"], cwd=tmp_path, env=environment
    )
    try:
        eventually((tmp_path / "s.sock").exists)
        reply = Client(f"unix:{tmp_path}/s.sock").execute(make_call(name="header-edit", params={}))
        assert outcome(reply) == "ok"
    finally:
        server.terminate()
    assert server.wait(30) == 0

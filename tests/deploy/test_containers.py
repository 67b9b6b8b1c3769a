"""What can be checked without a container engine."""

import base64
import hashlib
import json
import re
import subprocess
import sys
from pathlib import PurePosixPath

import pytest
import yaml

from tests.deploy.programs import complaints, program
from tests.deploy.prometheus import MONITORING
from tests.support.server import ROOT, clean_environment, eventually

DOCKERFILES = ("Dockerfile", "deploy/gateway/Dockerfile")
IMAGE = (ROOT / "Dockerfile").read_text()
SERVICES = yaml.safe_load((ROOT / "compose.yaml").read_text())["services"]


def instruction(name):
    return re.search(rf"^{name} (.*)", IMAGE, re.MULTILINE)[1]


def mounts(service):
    return dict(volume.split(":")[:2] for volume in SERVICES[service].get("volumes", ()))


@pytest.mark.parametrize("dockerfile", DOCKERFILES)
def test_the_dockerfile_passes_hadolint(dockerfile):
    assert complaints("hadolint", "--no-color", dockerfile) == ""


@pytest.mark.parametrize("dockerfile", DOCKERFILES)
def test_what_is_copied_exists_and_is_not_ignored(dockerfile):
    let_in = re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    copies = re.findall(r"^COPY (?!--from)(.*) \S+$", (ROOT / dockerfile).read_text(), re.MULTILINE)
    sources = {source for copy in copies for source in copy.split()} - {"."}
    assert sources and sources <= {name for name in let_in if (ROOT / name).exists()}


def test_the_health_check_follows_the_command_of_the_image(tmp_path_factory):
    environment = clean_environment(PYTHON_EXECUTOR_LISTEN=str(tmp_path_factory.mktemp("run") / "s.sock"))
    serve = json.loads(instruction("ENTRYPOINT")) + json.loads(instruction("CMD"))
    check = json.loads(instruction("HEALTHCHECK").partition(" CMD ")[2])

    def health():
        return subprocess.run([program(check[0]), *check[1:]], env=environment).returncode

    with subprocess.Popen([program(serve[0]), *serve[1:]], env=environment) as process:
        try:
            eventually(lambda: health() == 0)
        finally:
            process.terminate()
    assert (process.returncode, health()) == (0, 1)


def test_a_model_is_downloaded_to_a_folder_that_stays_writable():
    cache = PurePosixPath(re.search(r"HF_HOME=(\S+)", IMAGE)[1])
    assert str(cache.parent) in SERVICES["sidecar"]["tmpfs"]


@pytest.mark.parametrize("dockerfile", DOCKERFILES)
def test_the_image_turns_off_the_telemetry_of_onnx_runtime(dockerfile):
    assert "\nENV ORT_DISABLE_TELEMETRY=1\n" in (ROOT / dockerfile).read_text()


def test_the_default_target_is_the_gateway_with_its_own_entrypoint():
    stages = (ROOT / "deploy/gateway/Dockerfile").read_text().split("\nFROM ")[1:]
    stages = {stage.splitlines()[0]: stage for stage in stages}
    assert list(stages)[-1] == "swapped AS gateway" and "swapped AS sidecar" in stages
    for name in ("${GATEWAY_IMAGE} AS swapped", "swapped AS gateway"):
        assert not re.search(r"^(ENTRYPOINT|CMD|USER) ", stages[name], re.MULTILINE)


def install(folder, name, version, files):
    """Does what `pip install --target` does: adds the metadata, and skips a package that is there."""
    taken = {path.name for path in folder.iterdir()}
    record = []
    for path, text in files.items():
        digest = base64.urlsafe_b64encode(hashlib.sha256(text.encode()).digest()).decode().rstrip("=")
        record.append(f"{path},sha256={digest},{len(text)}\n")
        if path.split("/")[0] not in taken:
            (folder / path).parent.mkdir(parents=True, exist_ok=True)
            (folder / path).write_text(text)
    metadata = folder / f"{name}-{version}.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text(f"Name: {name}\nVersion: {version}\n")
    (metadata / "RECORD").write_text("".join(record))


def constraints(folder):
    script = ROOT / "deploy/gateway/constraints.py"
    return subprocess.run([sys.executable, script, folder], capture_output=True, text=True)


@pytest.mark.parametrize(("first", "second"), [("5.3", "6.0"), ("6.0", "5.3")])
def test_constraints_name_the_version_whose_code_is_installed(first, second, tmp_path):
    (tmp_path / "requirements-lock.txt").write_text("stale==1\n")
    for name, version in (("PyYAML", first), ("pyyaml", second)):
        install(tmp_path, name, version, {"yaml/same.py": "", "yaml/__init__.py": version})
    install(tmp_path, "added_later", "2", {"added_later.py": ""})
    assert constraints(tmp_path).stdout == f"added-later==2\npyyaml=={first}\n"


def test_a_package_that_left_only_its_metadata_is_no_constraint(tmp_path):
    install(tmp_path, "protobuf", "6.31", {"google/protobuf/message.py": ""})
    install(tmp_path, "googleapis-common-protos", "1.0", {"google/api/http.py": ""})
    assert constraints(tmp_path).stdout == "protobuf==6.31\n"


def test_a_base_image_that_is_no_gateway_is_refused(tmp_path):
    result = constraints(tmp_path / "python-libs")
    assert result.returncode == 1 and "must be a gateway runtime image" in result.stderr


def test_the_compose_file_meets_its_schema():
    assert complaints("check-jsonschema", "--builtin-schema", "vendor.compose-spec", "compose.yaml") == ""


def test_ports_are_published_on_loopback_only():
    hosts = {port.split(":")[0] for service in SERVICES.values() for port in service.get("ports", ())}
    assert hosts == {"127.0.0.1"}


def test_mounted_files_exist():
    files = [source for service in SERVICES for source in mounts(service) if source.startswith(".")]
    assert files and [name for name in files if not (ROOT / name).exists()] == []


def test_the_gateway_can_reach_the_socket():
    socket = PurePosixPath(re.search(r"PYTHON_EXECUTOR_LISTEN=(\S+)", IMAGE)[1])
    assert f"unix://{socket}" in SERVICES["gateway"]["command"].split()
    assert mounts("sidecar")["socket"] == mounts("gateway")["socket"] == str(socket.parent)
    assert SERVICES["gateway"]["user"] == instruction("USER") == "10001:10001"


def test_prometheus_and_grafana_are_pointed_at_their_sources():
    config = yaml.safe_load((MONITORING / "prometheus.yml").read_text())
    port = SERVICES["sidecar"]["environment"]["SIDECAR_METRICS_LISTEN"].split(":")[1]
    assert config["scrape_configs"][0]["static_configs"][0]["targets"] == [f"sidecar:{port}"]
    assert {f"/etc/prometheus/{name}" for name in config["rule_files"]} < set(mounts("prometheus").values())

    [source] = yaml.safe_load((MONITORING / "grafana/datasource.yml").read_text())["datasources"]
    assert source["url"] == "http://prometheus:" + SERVICES["prometheus"]["ports"][0].split(":")[2]
    assert source["jsonData"]["timeInterval"] == config["global"]["scrape_interval"]

    [provider] = yaml.safe_load((MONITORING / "grafana/provider.yml").read_text())["providers"]
    dashboard = PurePosixPath(mounts("grafana")["./deploy/monitoring/grafana/dashboard.json"])
    assert provider["options"]["path"] == str(dashboard.parent)


def test_both_of_the_gateways_images_choose_stocks_contract():
    stages = (ROOT / "deploy/gateway/Dockerfile").read_text().split("\nFROM ")
    assert "\nENV SIDECAR_CONTRACT=stock\n" in next(stage for stage in stages if " AS swapped\n" in stage)

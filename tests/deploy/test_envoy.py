"""Compose's Envoy and the manifests for Envoy Gateway and Istio, as far as one machine can check them."""

import json

import kubernetes_validate
import pytest
import yaml

from sidecar.envoy import PROCESSOR_SERVICE
from sidecar.envoy.routes.file import RoutesFile
from sidecar.hosting.catalog import discover
from sidecar.settings.schema import Settings
from tests.proxy.running import complaints_of_envoy, printed_config
from tests.support.server import ROOT

SERVICES = yaml.safe_load((ROOT / "compose.yaml").read_text())["services"]


def objects(name):
    text = (ROOT / "deploy/envoy-kubernetes" / name).read_text()
    return {each["kind"]: each for each in yaml.safe_load_all(text)}


SIDECARS = objects("sidecars.yaml")
SERVICE, PORT = SIDECARS["Service"]["metadata"], SIDECARS["Service"]["spec"]["ports"][0]["port"]


def test_composes_envoy_has_the_printed_configuration_and_reaches_the_others():
    command, _, config = (ROOT / "deploy/demo/envoy.yaml").read_text().split("\n", 2)
    flags = command.split()[3:]
    assert config == printed_config(*flags)
    assert complaints_of_envoy(config) == ""
    given, envoy = dict(zip(flags[::2], flags[1::2], strict=True)), SERVICES["envoy"]
    assert given["--backend"] == "http://backend:" + SERVICES["backend"]["command"].split()[-1]
    assert given["--listen"] == "0.0.0.0:" + envoy["ports"][0].split(":")[2]
    assert f"PYTHON_EXECUTOR_LISTEN={given['--sidecar']}" in (ROOT / "Dockerfile").read_text()
    assert "socket:/run/sidecar" in envoy["volumes"] and envoy["user"] == SERVICES["gateway"]["user"]


@pytest.mark.parametrize("kind", SIDECARS)
def test_the_sidecars_manifests_meet_their_schemas(kind):
    assert kubernetes_validate.validate(SIDECARS[kind], "1.30", strict=True) == "1.30"


def test_their_routes_load(tmp_path):
    (tmp_path / "routes.yaml").write_text(SIDECARS["ConfigMap"]["data"]["routes.yaml"])
    assert RoutesFile(tmp_path / "routes.yaml", discover(Settings(ready_made=True))).warnings == []


def test_istios_patches_are_the_printed_ones_and_envoy_accepts_them():
    patches = objects("istio.yaml")["EnvoyFilter"]["spec"]["configPatches"]
    values = {each["applyTo"]: each["patch"]["value"] for each in patches}
    address = f"{SERVICE['name']}.{SERVICE['namespace']}.svc.cluster.local:{PORT}"
    config = yaml.safe_load(printed_config("--backend=http://localhost", f"--sidecar={address}"))
    [listener], clusters = config["static_resources"]["listeners"], config["static_resources"]["clusters"]
    assert values["CLUSTER"] == clusters[0]
    assert (
        values["HTTP_FILTER"] == listener["filter_chains"][0]["filters"][0]["typed_config"]["http_filters"][0]
    )
    assert values["LISTENER"].items() <= listener.items()
    assert complaints_of_envoy(json.dumps(config)) == ""
    assert "mode_overide" in complaints_of_envoy(json.dumps(config).replace("mode_override", "mode_overide"))


def test_envoy_gateway_is_pointed_at_the_sidecars_and_hides_nothing_from_them():
    manifests = objects("envoy-gateway.yaml")
    policy, grant = manifests["EnvoyExtensionPolicy"], manifests["ReferenceGrant"]
    [processor] = policy["spec"]["extProc"]
    assert processor["backendRefs"] == [SERVICE | {"port": PORT}]
    assert grant["metadata"]["namespace"] == SERVICE["namespace"]
    assert grant["spec"]["from"][0]["namespace"] == policy["metadata"]["namespace"]
    assert processor["failOpen"] is False
    assert float(processor["messageTimeout"].removesuffix("s")) > Settings().timeout
    duplex = {"body": "FullDuplexStreamed"}
    assert processor["processingMode"] == {
        "request": duplex | {"attributes": ["source.address"]},
        "response": duplex,
    }
    assert processor["backendSettings"]["healthCheck"]["active"]["grpc"]["service"] == PROCESSOR_SERVICE

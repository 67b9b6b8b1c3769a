"""What can be checked without a cluster."""

import argparse
import copy
import dataclasses
import re
import socket
import subprocess
import urllib.request
from pathlib import PurePosixPath

import kubernetes_validate
import pytest
import trustme
import yaml

from sidecar.hosting.catalog import discover
from sidecar.settings import sources
from tests.deploy.programs import complaints, program
from tests.support.server import ROOT, clean_environment, eventually, free_port

FOLDER = ROOT / "deploy/kubernetes"
OLDEST, NEWEST = "1.30", kubernetes_validate.utils.latest_version()
COMPONENT = "app.kubernetes.io/component"


def read(name):
    return yaml.safe_load((FOLDER / name).read_text())


KUSTOMIZATION = read("kustomization.yaml")
[GENERATED] = KUSTOMIZATION["configMapGenerator"]
CONFIG_MAP = {
    "apiVersion": "v1",
    "kind": "ConfigMap",
    "metadata": {"name": GENERATED["name"]},
    "data": {name: (FOLDER / name).read_text() for name in GENERATED["files"]},
}
OBJECTS = [CONFIG_MAP] + [
    each for name in KUSTOMIZATION["resources"] for each in yaml.safe_load_all((FOLDER / name).read_text())
]
DEPLOYMENTS = {
    each["spec"]["template"]["metadata"]["labels"][COMPONENT]: each
    for each in OBJECTS
    if each["kind"] == "Deployment"
}
RULES = {rule["name"]["as"]: rule for rule in read("monitoring/adapter.yaml")["externalRules"]}

each_component = pytest.mark.parametrize("component", ["gateway", "tier"])


def the(kind):
    [found] = [each for each in OBJECTS if each["kind"] == kind]
    return found


def labels(component):
    return DEPLOYMENTS[component]["spec"]["template"]["metadata"]["labels"]


def selected_by(selector):
    return [component for component in DEPLOYMENTS if selector.items() <= labels(component).items()]


def pod(component):
    return DEPLOYMENTS[component]["spec"]["template"]["spec"]


def containers(component):
    return {c["name"]: c for c in pod(component).get("initContainers", []) + pod(component)["containers"]}


def sidecar(component):
    return containers(component)["sidecar"]


def variables(container):
    return {each["name"]: each["value"] for each in container["env"]}


def ports(container):
    return {each["name"]: each["containerPort"] for each in container["ports"]}


def volume_of(path, component, container="sidecar"):
    mounts = {each["mountPath"]: each["name"] for each in containers(component)[container]["volumeMounts"]}
    return {each["name"]: each for each in pod(component)["volumes"]}[mounts[str(PurePosixPath(path).parent)]]


def settings_of(component):
    parser = argparse.ArgumentParser()
    sources.add_flags(parser)
    command, *flags = sidecar(component)["args"]
    assert command == "serve"
    environment = variables(sidecar(component))
    config = PurePosixPath(environment["SIDECAR_CONFIG"])
    assert volume_of(config, component)["configMap"]["name"] == GENERATED["name"]
    assert config.name in CONFIG_MAP["data"]
    environment["SIDECAR_CONFIG"] = str(FOLDER / config.name)
    return sources.load(vars(parser.parse_args(flags)), environment)


@pytest.mark.parametrize("version", [OLDEST, NEWEST])
@pytest.mark.parametrize("manifest", OBJECTS, ids=lambda each: f"{each['kind']}/{each['metadata']['name']}")
def test_every_object_meets_its_schema(manifest, version):
    if version == OLDEST and manifest["kind"] == "HorizontalPodAutoscaler":
        manifest = copy.deepcopy(manifest)
        for rules in manifest["spec"]["behavior"].values():
            del rules["tolerance"]  # as its comment tells the operator of such a cluster to do
    assert version.startswith(kubernetes_validate.validate(manifest, version, strict=True))


def test_the_autoscaler_has_no_tolerance_from_the_first_version_that_allows_it():
    autoscaler = the("HorizontalPodAutoscaler")
    assert [rules["tolerance"] for rules in autoscaler["spec"]["behavior"].values()] == ["0", "0"]
    kubernetes_validate.validate(autoscaler, "1.33", strict=True)
    with pytest.raises(kubernetes_validate.ValidationError, match="tolerance"):
        kubernetes_validate.validate(autoscaler, "1.32", strict=True)


def test_the_schemas_refuse_a_misspelt_field():
    broken = copy.deepcopy(DEPLOYMENTS["tier"])
    broken["spec"]["template"]["spec"]["containers"][0]["lifecycle"]["prestop"] = {}
    with pytest.raises(kubernetes_validate.ValidationError, match="prestop"):
        kubernetes_validate.validate(broken, OLDEST, strict=True)


def test_the_kustomization_names_every_file_and_image():
    named = {"kustomization.yaml", *KUSTOMIZATION["resources"], *GENERATED["files"]}
    assert named == {path.name for path in FOLDER.iterdir() if path.is_file()}
    images = {each["image"] for component in DEPLOYMENTS for each in containers(component).values()}
    assert images == {each["name"] for each in KUSTOMIZATION["images"]}


@each_component
def test_a_pod_agrees_with_itself(component):
    assert selected_by(DEPLOYMENTS[component]["spec"]["selector"]["matchLabels"]) == [component]
    mounted = {mount["name"] for each in containers(component).values() for mount in each["volumeMounts"]}
    assert mounted == {volume["name"] for volume in pod(component)["volumes"]}
    container = sidecar(component)
    for probe in (value for key, value in container.items() if key.endswith("Probe")):
        assert "exec" in probe or (probe.get("httpGet") or probe["tcpSocket"])["port"] in ports(container)
    assert settings_of(component).metrics_listen == f"0.0.0.0:{ports(container)['sidecar-metrics']}"


@each_component
def test_the_sidecar_runs_unprivileged_as_the_user_of_its_image(component):
    context = pod(component)["securityContext"]
    stages = (ROOT / "deploy/gateway/Dockerfile").read_text().split("\nFROM ")
    [image] = [stage for stage in stages if stage.splitlines()[0].endswith(" AS sidecar")]
    assert (
        re.findall(r"^USER (.*)", image, re.MULTILINE)[-1] == f"{context['runAsUser']}:{context['fsGroup']}"
    )
    assert context["runAsNonRoot"] and sidecar(component)["securityContext"]["readOnlyRootFilesystem"]


@each_component
def test_a_model_is_downloaded_to_a_writable_volume(component):
    assert "emptyDir" in volume_of(variables(sidecar(component))["HF_HOME"], component)


def test_the_engine_is_pointed_at_the_socket_of_a_native_sidecar():
    assert sidecar("gateway") in pod("gateway")["initContainers"]
    assert sidecar("gateway")["restartPolicy"] == "Always"
    flag, overlay = containers("gateway")["gateway"]["args"][-2:]
    assert flag == "--pol.config"
    assert volume_of(overlay, "gateway", "gateway")["configMap"]["name"] == GENERATED["name"]
    path = settings_of("gateway").listen
    assert f'path = "{path}"' in CONFIG_MAP["data"][PurePosixPath(overlay).name].splitlines()
    assert not path.startswith("/var/run/api-platform/")  # the gateway's entrypoint clears it
    assert volume_of(path, "gateway") == volume_of(path, "gateway", "gateway")
    assert "emptyDir" in volume_of(path, "gateway")


def test_the_gateways_are_pointed_at_the_tier():
    service, port = the("Service"), ports(sidecar("tier"))["grpc"]
    assert service["spec"]["clusterIP"] == "None"
    assert service["spec"]["ports"] == [{"name": "grpc", "port": port, "targetPort": "grpc"}]
    assert selected_by(service["spec"]["selector"]) == ["tier"]
    assert settings_of("gateway").upstream == f"{service['metadata']['name']}:{port}"
    assert (settings_of("tier").listen, settings_of("tier").upstream) == (f"0.0.0.0:{port}", None)


def test_both_ends_take_mutual_tls_from_a_secret():
    gateway, tier = settings_of("gateway"), settings_of("tier")
    for component, files in [
        ("gateway", (gateway.upstream_cert, gateway.upstream_key, gateway.upstream_ca)),
        ("tier", (tier.tls_cert, tier.tls_key, tier.tls_client_ca)),
    ]:
        assert [PurePosixPath(path).name for path in files] == ["tls.crt", "tls.key", "ca.crt"]
        assert all("secret" in volume_of(path, component) for path in files)


def test_a_gateway_sidecar_and_a_tier_pod_are_the_same_replica():
    gateway, tier = settings_of("gateway"), settings_of("tier")
    assert gateway.policies == tier.policies
    assert any(policy.settings.offload for policy in discover(tier).policies)
    assert tier.instance_cache > gateway.instance_cache
    for key in ("image", "resources"):
        assert sidecar("gateway")[key] == sidecar("tier")[key]


def test_pods_are_given_time_to_drain():
    waits = {
        "gateway": int(variables(containers("gateway")["gateway"])["ROUTER_DRAIN_TIME_SECONDS"]),
        "tier": sidecar("tier")["lifecycle"]["preStop"]["sleep"]["seconds"],
    }
    for component, wait in waits.items():
        assert pod(component)["terminationGracePeriodSeconds"] > wait + 2 * settings_of(component).grace


def test_the_autoscaler_and_the_budget_govern_the_tier():
    assert selected_by(the("PodDisruptionBudget")["spec"]["selector"]["matchLabels"]) == ["tier"]
    autoscaler, tier = the("HorizontalPodAutoscaler")["spec"], DEPLOYMENTS["tier"]
    target = {"apiVersion": tier["apiVersion"], "kind": tier["kind"], "name": tier["metadata"]["name"]}
    assert autoscaler["scaleTargetRef"] == target and "replicas" not in tier["spec"]
    targets = {m["external"]["metric"]["name"]: m["external"]["target"] for m in autoscaler["metrics"]}
    assert targets == {name: {"type": "AverageValue", "averageValue": "850m"} for name in RULES}
    assert autoscaler["behavior"]["scaleUp"]["policies"][0]["value"] >= autoscaler["maxReplicas"]


@each_component
@pytest.mark.parametrize("loads", [True, False], ids=["sound policy", "broken policy"])
def test_a_sidecar_in_its_pod_is_alive_and_is_ready_if_its_policies_load(component, loads, tmp_path_factory):
    folder, container = tmp_path_factory.mktemp("pod"), sidecar(component)
    authority = trustme.CA()
    certificate = authority.issue_cert(the("Service")["metadata"]["name"], "localhost")
    authority.cert_pem.write_to_path(folder / "ca.crt")
    certificate.cert_chain_pems[0].write_to_path(folder / "tls.crt")
    certificate.private_key_pem.write_to_path(folder / "tls.key")
    (folder / "sidecar.yaml").write_text(CONFIG_MAP["data"]["sidecar.yaml"])
    (folder / "python_policy_registry.py").write_text("PYTHON_POLICIES = {'mine:v1': 'mine'}")
    (folder / "mine.py").write_text("def get_policy(metadata, params): ..." if loads else "import absent")
    grpc_port, metrics_port = free_port(), free_port()
    moved = {f"{mount['mountPath']}/": f"{folder}/" for mount in container["volumeMounts"]}
    moved |= {"0.0.0.0": "127.0.0.1", "policy-tier": "127.0.0.1", ":9010": f":{grpc_port}"}

    def here(text):
        return re.sub("|".join(map(re.escape, moved)), lambda found: moved[found[0]], text)

    environment = clean_environment(SIDECAR_METRICS_LISTEN=f"127.0.0.1:{metrics_port}")
    environment |= {name: here(value) for name, value in variables(container).items()}
    environment["PYTHONPATH"] = f"{folder}:{ROOT}"

    def passes(probe):
        assert process.poll() is None
        if "tcpSocket" in container[probe]:
            with socket.socket() as client:
                return client.connect_ex(("127.0.0.1", grpc_port)) == 0
        name, *check = container[probe]["exec"]["command"]
        return subprocess.run([program(name), *map(here, check)], env=environment).returncode == 0

    url = f"http://127.0.0.1:{metrics_port}{container['livenessProbe']['httpGet']['path']}"
    with subprocess.Popen([program("policy-sidecar"), *container["args"]], env=environment) as process:
        try:
            eventually(lambda: passes("startupProbe"))
            assert passes("readinessProbe") == loads
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as page:
                assert b"\nsidecar_desired_replicas " in page.read()
        finally:
            process.terminate()
    assert process.returncode == 0


@each_component
def test_prometheus_finds_the_pod_and_labels_it_for_the_adapter(component):
    discovered = {"pod_label_" + re.sub(r"\W", "_", key): value for key, value in labels(component).items()}
    discovered |= {"namespace": "ours", "pod_name": "one", "pod_phase": "Running"}
    [job] = read("monitoring/scrape.yaml")["scrape_configs"]
    keep, *copies = job["relabel_configs"]

    def source(rule, port):
        known = discovered | {"pod_container_port_name": port}
        return ";".join(known[name.removeprefix("__meta_kubernetes_")] for name in rule["source_labels"])

    every_port = [port for each in containers(component).values() for port in ports(each)]
    [port] = [port for port in every_port if re.fullmatch(keep["regex"], source(keep, port))]
    assert port == "sidecar-metrics"
    given = {rule["target_label"]: source(rule, port) for rule in copies}
    assert given == {"namespace": "ours", "component": component, "pod": "one"}


def test_the_scrape_config_is_valid(tmp_path):
    config = read("monitoring/scrape.yaml")
    # Debian builds promtool without Kubernetes discovery.
    assert config["scrape_configs"][0].pop("kubernetes_sd_configs") == [{"role": "pod"}]
    (tmp_path / "scrape.yaml").write_text(yaml.safe_dump(config))
    assert complaints("promtool", "check", "config", tmp_path / "scrape.yaml") == ""


@dataclasses.dataclass
class Sums:
    gateways: list[float]
    tier: list[float]
    sidecar_gateway_overflow: float | None
    sidecar_tier_demand: float | None


# Binary fractions, since promtool compares exactly.
SUMS = {
    "fractions add without inflation": Sums([1.125] * 8, [0.25] * 10, 1, 2.5),
    "an offloaded call is not counted twice": Sums([3.5, 2], [1.75, 1.75], 3.5, 3.5),
    "idle gateways do not offset a busy one": Sums([0, 0.25, 1, 2.5], [1, 1], 1.5, 2),
    "demand is visible while the tier is down": Sums([4.25, 3], [], 5.25, None),
    "idle": Sums([0, 0], [0, 0], 0, 0),
    "nothing is scraped": Sums([], [], None, None),
}


@pytest.mark.parametrize("case", SUMS.values(), ids=SUMS)
def test_the_adapter_sums_the_replicas(case, tmp_path):
    pods = [("ours", "gateway", value) for value in case.gateways] + [("ours", "tier", v) for v in case.tier]
    pods += [("theirs", "gateway", 50), ("theirs", "tier", 50)]
    series = [
        {
            "series": f'sidecar_desired_replicas{{namespace="{space}",component="{part}",pod="{number}"}}',
            "values": str(value),
        }
        for number, (space, part, value) in enumerate(pods)
    ]
    checks = []
    for name, rule in RULES.items():
        [label] = rule["resources"]["overrides"]
        query = rule["metricsQuery"].replace("<<.Series>>", rule["seriesQuery"].partition("{")[0])
        query = query.replace("<<.LabelMatchers>>", f'{label}="ours"')
        expected = getattr(case, name)
        samples = [] if expected is None else [{"labels": "{}", "value": expected}]
        checks.append({"expr": query, "eval_time": "0s", "exp_samples": samples})
        found = f"count({rule['seriesQuery']}) > bool 0"
        checks.append({"expr": found, "eval_time": "0s", "exp_samples": [{"labels": "{}", "value": 1}]})
    test = {"interval": "5s", "input_series": series, "promql_expr_test": checks}
    (tmp_path / "sums.yml").write_text(yaml.safe_dump({"tests": [test]}))
    assert complaints("promtool", "test", "rules", tmp_path / "sums.yml") == ""


@pytest.mark.parametrize("component", ["gateway", "tier"])
def test_the_config_file_chooses_stocks_contract(component):
    assert variables(sidecar(component))["SIDECAR_CONTRACT"] == ""
    assert settings_of(component).contract == "stock"

"""Runs a real Prometheus on loopback with the committed config, sped up."""

import json
import shutil
import subprocess
import urllib.error
import urllib.parse
import urllib.request

import yaml

from tests.deploy.programs import program
from tests.support.server import ROOT, eventually, free_port

MONITORING = ROOT / "deploy/monitoring"


class Prometheus:
    def __init__(self, folder, metrics_port):
        config = yaml.safe_load((MONITORING / "prometheus.yml").read_text())
        config["global"] |= {"scrape_interval": "200ms", "evaluation_interval": "1s"}
        config["scrape_configs"][0]["static_configs"][0]["targets"] = [f"127.0.0.1:{metrics_port}"]
        for name in config["rule_files"]:
            shutil.copy(MONITORING / name, folder)
        (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
        self._address = f"127.0.0.1:{free_port()}"
        self._log = folder / "log"
        command = [program("prometheus"), "--config.file=prometheus.yml", "--storage.tsdb.path=data"]
        command.append(f"--web.listen-address={self._address}")
        with self._log.open("w") as log:
            self._process = subprocess.Popen(command, cwd=folder, stdout=log, stderr=log)

    def await_ready(self):
        eventually(lambda: "Server is ready" in self._log.read_text() or self._process.poll() is not None)
        assert self._process.poll() is None, self._log.read_text()

    def ask(self, endpoint, **parameters):
        url = f"http://{self._address}/api/v1/{endpoint}?{urllib.parse.urlencode(parameters)}"
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as page:
                return json.load(page)["data"]
        except urllib.error.HTTPError as error:
            raise AssertionError(f"{parameters}: {error.read().decode()}") from None

    def has_data(self, query):
        # The quantile of a histogram that saw nothing is NaN, which a panel draws as nothing.
        return any(series["value"][1] != "NaN" for series in self.ask("query", query=query)["result"])

    def stop(self):
        self._process.kill()
        self._process.wait()

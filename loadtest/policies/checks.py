"""How the cost of http-checks grows from 100 KB to 1 MB, of a request's body or of a check's answer.

The figures are the CPU time of the thread that asks one check, which is one branch of the `fork_join`.
"""

import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from loadtest.runner import summarise
from policies.http_checks.check import Check, Service
from policies.http_checks.policy import Params
from sidecar.policy.params import read_params

_CLEAN = b'{"flagged":false}'
_CALLS = 3


def _answer(results: int, chunk_bytes: int = 1 << 20) -> bytes:
    body = b'{"results":[%b]}' % b",".join([_CLEAN] * results)
    chunks = [body[start : start + chunk_bytes] for start in range(0, len(body), chunk_bytes)]
    framed = b"".join(b"%x\r\n%b\r\n" % (len(chunk), chunk) for chunk in [*chunks, b""])
    return b"HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n" + framed


def _exchanges(size: int) -> dict[str, tuple[bytes, bytes]]:
    """Return a request's body and the answer to it, for each kind of input."""
    results = size // (len(_CLEAN) + 1)
    return {
        "a long request": (bytes(size), _answer(1)),
        "an answer of many verdicts": (b"a", _answer(results)),
        "that answer in 16-byte chunks": (b"a", _answer(results, 16)),
    }


def _milliseconds(body: bytes, answer: bytes) -> float:
    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def do_POST(self) -> None:
            self.rfile.read(int(self.headers["content-length"]))
            self.wfile.write(answer)

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        verdict = {"pointer": "/results/*/flagged", "equals": False}
        params = {"urls": [{"url": f"http://127.0.0.1:{server.server_port}", "verdict": verdict}]}
        [service] = read_params(Params, params).urls
        check, costs = Check(0, Service(service) if isinstance(service, str) else service, 1), []
        try:
            for _ in range(1 + _CALLS):
                start = time.thread_time()
                if check.ask(body, {}, time.monotonic() + 25) != "passed":
                    raise RuntimeError("the check did not pass a clean body")
                costs.append(time.thread_time() - start)
        finally:
            check.client.close()
            server.shutdown()
    return 1000 * sum(costs[1:]) / _CALLS  # The first call also connects.


def _growth(rounds: int, scale: float) -> dict[str, Any]:
    small, large = _exchanges(100_000), _exchanges(1_000_000)
    runs: dict[str, list[dict[str, float]]] = {name: [] for name in small}
    for _ in range(rounds):
        for name, figures in runs.items():
            low, high = _milliseconds(*small[name]), _milliseconds(*large[name])
            figures.append({"ms_100kb": low, "ms_1mb": high, "growth": high / low})
    rows = {name: summarise(figures) for name, figures in runs.items()}
    return {"title": "http-checks: CPU time for one check", "contenders": rows}


RUNS = {"http-checks": _growth}

"""Measures what the library, and stock's contract, cost a header call.

Both are a few percent, and the machine's speed drifts by far more than that within seconds. So the servers
stay up, take turns in short bursts, and each burst is compared with its neighbour.
"""

import argparse
import shlex
import statistics
import tempfile
from contextlib import ExitStack
from pathlib import Path

from loadtest.contenders import Contender, sidecar, started
from loadtest.go_mock import run_load
from loadtest.scenarios import headers

_BURST = ("--warmup", "0.1s", "--duration", "0.3s")


def share_of_rate(ours: tuple[Contender, str], theirs: tuple[Contender, str], bursts: int) -> str:
    """Each side is a server and a policy. Returns the median ratio of their rates, and its quartiles."""
    with ExitStack() as stack:
        sides: list[tuple[Path, str, Path]] = []
        for contender, policy in ours, theirs:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            sides.append((stack.enter_context(started(contender, folder)).socket, policy, folder))

        def rate(side: int) -> float:
            socket, policy, folder = sides[side]
            traffic = headers(callers=200, policy=policy)
            return float(run_load(f"unix://{socket}", [traffic], _BURST, folder, lambda: None)["rps"])

        rounds = [{side: rate(side) for side in (burst % 2, 1 - burst % 2)} for burst in range(bursts)]
    low, median, high = statistics.quantiles([each[0] / each[1] for each in rounds], n=4)
    return f"{median:.0%} ({low:.0%} to {high:.0%})"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m loadtest.header_costs", description=__doc__)
    parser.add_argument("--bursts", type=int, default=30)
    parser.add_argument("--transports", nargs="+", choices=("grpc", "h2"), default=("grpc", "h2"))
    parser.add_argument("--baseline-command", help="An earlier release's `policy-sidecar`.")
    arguments = parser.parse_args()
    for transport in arguments.transports:
        server = sidecar("--transport", transport)
        share = share_of_rate((server, "library:v1"), (server, "headers:v1"), arguments.bursts)
        print(f"{transport}: the library gets {share} of the SDK's rate", flush=True)
        if arguments.baseline_command:
            stock = sidecar("--transport", transport, "--contract", "stock")
            baseline = Contender([*shlex.split(arguments.baseline_command), "--transport", transport], {})
            share = share_of_rate((stock, "headers:v1"), (baseline, "headers:v1"), arguments.bursts)
            print(f"{transport}: stock's contract gets {share} of the baseline's rate", flush=True)


if __name__ == "__main__":
    main()

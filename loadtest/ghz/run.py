"""Starts a sidecar, loads it with ghz, and fails unless every call was answered without an error."""

import argparse
import os
import shlex
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path

from loadtest.ghz.measure import Measurement, measure
from loadtest.ghz.target import running_sidecar
from sidecar.errors import UserError

CONFIGS = (Path(__file__).with_name("execute.json"), Path(__file__).with_name("execute-stream.json"))
INSTALL = "go install github.com/bojand/ghz/cmd/ghz@v0.121.0"


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parse(argv)
    # With no proto file, ghz asks the server for the contract.
    flags = ["--proto="] if arguments.reflection else []
    if arguments.total:
        flags.append(f"--total={arguments.total}")
    failed = False
    try:
        ghz = _find_ghz(arguments.ghz)
        with running_sidecar(arguments.serve_flags) as target:
            for config in arguments.configs:
                measurement = measure(ghz, config, target, flags)
                print(_summary(measurement), flush=True)
                for problem in measurement.problems():
                    failed = True
                    print(f"FAILED {measurement.method}: {problem}", file=sys.stderr)
    except UserError as error:
        print(error, file=sys.stderr)
        return 2
    return 1 if failed else 0


def _parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m loadtest.ghz.run", description=__doc__)
    add = parser.add_argument
    add("configs", nargs="*", type=Path, default=CONFIGS, help="ghz configs in JSON. Default: both of ours.")
    add("--ghz", default="ghz", metavar="PATH", help="Default: the one beside this Python, or on PATH.")
    add(
        "--serve-flags",
        type=shlex.split,
        default=[],
        metavar="FLAGS",
        help="More flags for the sidecar, as in --serve-flags='--event-loop asyncio'.",
    )
    add("--reflection", action="store_true", help="Take the contract from the server, not the proto file.")
    add("--total", type=int, metavar="N", help="RPCs for each config. A whole stream is one.")
    return parser.parse_args(argv)


def _find_ghz(name: str) -> str:
    found = shutil.which(name, path=os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()]))
    if found is None:
        raise UserError(f"cannot find {name}; install it with `{INSTALL}` and name it with --ghz")
    return os.path.abspath(found)


def _summary(run: Measurement) -> str:
    ok = run.outcomes.get("ok", 0)
    line = f"{run.method}: {run.sent} sent, {ok} ok, {ok / run.seconds:.0f} calls/s"
    if run.calls_per_rpc > 1:  # ghz timed whole streams, which says nothing of a call
        return line
    tail = [f"p{at} {ms:.2f} ms" for at, ms in run.rpc_latency_ms.items() if at in (50, 99)]
    return ", ".join([line, *tail])


if __name__ == "__main__":
    sys.exit(main())

"""The `policy-sidecar` command.

Start at `main`, which chooses the command. Each command is a module with a `run` function that returns the
exit status. It is imported only when it is chosen, so that `health` does not pay for loading the server.
`serve.py` is the default command. `remote.py`, `request_flags.py` and `subject_flags.py` hold what several
commands share.
"""

import argparse
import importlib
import io
import os
import sys
from typing import NoReturn

from sidecar.errors import UserError
from sidecar.settings.values import suggest

COMMANDS = {
    "serve": "Serve policies to a gateway. This is the default.",
    "proxy": "Run Envoy and the sidecar as a gateway in front of one backend.",
    "envoy-config": "Print that gateway's configuration, for an Envoy of your own.",
    "new": "Write a working policy, with its definition and a test.",
    "check": "Name every fault in a policy's folder, or check a routes file.",
    "try": "Send one HTTP request through a policy or a route, with no gateway.",
    "export": "Copy a policy with the library in it, for the stock executor.",
    "top": "Show a running sidecar's policies, live.",
    "call": "Send one call to a running sidecar and print its reply.",
    "health": "Exit 0 if a running sidecar is serving.",
    "plan pool": "Size a thread pool for a task graph of forks and joins.",
    "plan capacity": "Say how many replicas hold an SLO at a rate.",
}


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if message.startswith("unrecognized arguments: -"):
            flag = message.split()[2].partition("=")[0]
            message = f"unknown flag {flag}; {suggest(flag, self._option_string_actions)}"
        raise UserError(message)


def main(argv: list[str] | None = None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for a terminal that lacks a character
    try:
        sys.exit(_run(sys.argv[1:] if argv is None else argv))
    except UserError as error:
        print("policy-sidecar:", *str(error).splitlines(), file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:
        os._exit(141)


def _run(arguments: list[str]) -> int:
    if arguments[:1] in (["-h"], ["--help"], ["help"]):
        listing = "".join(f"  {name:15}{meaning}\n" for name, meaning in COMMANDS.items())
        print(f"usage: policy-sidecar COMMAND [--help]\n\n{listing}")
        print("example:\n  policy-sidecar serve --listen /tmp/sidecar.sock --ready-made")
        return 0
    if arguments == ["--version"]:
        from importlib.metadata import version

        print(version("policy-sidecar"))
        return 0
    # The gateway starts its executor with flags and no command.
    without_command = not arguments or arguments[0].startswith("-")
    name, *rest = ["serve", *arguments] if without_command else arguments
    if rest and f"{name} {rest[0]}" in COMMANDS:
        name = f"{name} {rest.pop(0)}"
    if kinds := [command for command in COMMANDS if command.startswith(f"{name} ")]:
        if rest[:1] not in (["-h"], ["--help"]):
            raise UserError(f"say which: {' or '.join(kinds)}")
        return _run(["--help"])
    if name not in COMMANDS:
        raise UserError(f"unknown command {name!r}; {suggest(name, COMMANDS)}")
    command = importlib.import_module("sidecar.cli." + name.replace(" ", "_").replace("-", "_"))
    parser = Parser(
        prog=f"policy-sidecar {name}",
        description=COMMANDS[name],
        epilog=f"example:\n  {command.EXAMPLE}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    command.add_arguments(parser)
    parser.set_defaults(without_command=without_command)
    return int(command.run(parser.parse_args(rest)))

"""`policy-sidecar export` writes a copy of a policy that needs no `sidecar` package."""

import argparse
import contextlib
import sys
from pathlib import Path

from sidecar.authoring.export import export
from sidecar.errors import UserError
from sidecar.hosting.discovery.sources import in_folder, ready_made_dir
from sidecar.settings.values import suggest

EXAMPLE = "policy-sidecar export pii-mask ../my-gateway/pii-mask"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("policy", metavar="POLICY", help="A policy's folder, or a ready-made policy's name.")
    parser.add_argument("target", type=Path, metavar="DIR", help="The new folder.")


def run(arguments: argparse.Namespace) -> int:
    try:
        # What the policy prints on import must not mix with the report.
        with contextlib.redirect_stdout(sys.stderr):
            warnings = export(_folder_of(arguments.policy), arguments.target)
    except OSError as error:
        raise UserError(f"{error.filename or arguments.target}: {error.strerror or error}") from None
    for warning in warnings:
        print(f"warning: {warning}")
    print(f"wrote {arguments.target}")
    return 0


def _folder_of(policy: str) -> Path:
    if Path(policy).is_dir():
        return Path(policy)
    ready_made = {each.name: each.package_dir for each in in_folder(ready_made_dir())}
    if (folder := ready_made.get(policy)) is None:
        raise UserError(f"{policy}: no such folder or ready-made policy; {suggest(policy, ready_made)}")
    return folder

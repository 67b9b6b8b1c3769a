"""`policy-sidecar check` lists what is wrong with a policy's folder, or with a routes file."""

import argparse
import contextlib
import sys
from collections.abc import Sequence
from pathlib import Path

from sidecar.authoring.faults import Inspection
from sidecar.authoring.routes import LocalRoutes
from sidecar.cli.request_flags import add_param_flags, params_from
from sidecar.cli.subject_flags import add_subject_flags, catalog_from
from sidecar.errors import UserError
from sidecar.hosting.catalog import Catalog
from sidecar.hosting.discovery.definition import read_definition
from sidecar.hosting.discovery.sources import definition_in

EXAMPLE = "policy-sidecar check ./my-policy --param value=gold"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_subject_flags(parser)
    add_param_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    catalog = catalog_from(arguments)
    return _check_policy(arguments) if catalog is None else _check_routes(arguments.routes, catalog)


def _check_routes(path: Path, catalog: Catalog) -> int:
    # What a policy prints must not mix with the report.
    with contextlib.redirect_stdout(sys.stderr):
        try:
            routes = LocalRoutes(path, catalog)
            faults, warnings = routes.factory_faults(), [*routes.file.warnings, *routes.unreachable()]
        except UserError as error:
            faults, warnings = [str(error)], []
    return _report(path, faults, warnings, [])


def _check_policy(arguments: argparse.Namespace) -> int:
    path, definition = definition_in(arguments.folder), None
    with contextlib.suppress(UserError):  # The inspection below reports a bad definition.
        definition = read_definition(path)
    given = arguments.params or arguments.param
    inspection = Inspection(arguments.folder, params_from(arguments, definition) if given else None)
    # What the policy prints must not mix with the report.
    with contextlib.redirect_stdout(sys.stderr):
        faults = inspection.faults()
    return _report(arguments.folder, faults, inspection.warnings, inspection.skipped)


def _report(subject: Path, faults: Sequence[str], warnings: Sequence[str], unchecked: Sequence[str]) -> int:
    for fault in faults:
        print(*fault.splitlines())
    for warning in warnings:
        print(f"warning: {warning}")
    for skipped in unchecked:
        print(f"not checked: {skipped}")
    print(f"{subject}: {len(faults) or 'no'} fault{'s' * (len(faults) != 1)}")
    return 1 if faults else 0

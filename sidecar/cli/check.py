"""`policy-sidecar check` lists what is wrong with a policy's folder, or with a routes file."""

import argparse
import contextlib
import sys
from collections.abc import Sequence
from pathlib import Path

from sidecar.authoring import schema
from sidecar.authoring.faults import Inspection
from sidecar.authoring.places import Places
from sidecar.authoring.routes import LocalRoutes
from sidecar.cli.request_flags import add_param_flags, params_from
from sidecar.cli.subject_flags import add_subject_flags, catalog_from
from sidecar.errors import UserError
from sidecar.hosting.catalog import Catalog
from sidecar.hosting.discovery.definition import Definition, read_definition
from sidecar.hosting.discovery.sources import definition_in, policy_folder

EXAMPLE = "policy-sidecar check ./my-policy --param value=gold"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_subject_flags(parser)
    add_param_flags(parser)
    parser.add_argument(
        "--write-schema",
        action="store_true",
        help="First rewrite the definition's `parameters` from the params dataclass.",
    )


def run(arguments: argparse.Namespace) -> int:
    catalog = catalog_from(arguments)
    if arguments.write_schema:
        if catalog is not None:
            raise UserError("--write-schema goes with one policy's folder, not with --routes")
        _write_schema(arguments.folder)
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
    path, params = definition_in(arguments.folder), None
    # What the policy prints must not mix with the report.
    with contextlib.redirect_stdout(sys.stderr):
        if arguments.params or arguments.param:
            definition = None
            with contextlib.suppress(UserError):  # The inspection below reports a bad definition.
                definition = read_definition(path)
                # The schema says which type a param has, and a library policy's code may be its only source.
                if "parameters" not in definition.document:
                    definition = _from_code(arguments.folder) or definition
            params = params_from(arguments, definition)
        inspection = Inspection(arguments.folder, params)
        faults = inspection.faults()
    return _report(arguments.folder, faults, inspection.warnings, inspection.skipped)


def _from_code(root: Path) -> Definition | None:
    source = policy_folder(root)
    assert source.definition is not None
    places = Places(root, source)
    return schema.from_code(source.definition, places.load(), places)


def _write_schema(root: Path) -> None:
    with contextlib.redirect_stdout(sys.stderr):
        wanted = _from_code(root)
    if wanted is None:
        raise UserError(f"{root}: only a policy on sidecar.policy has a dataclass to make a schema from")
    try:
        wanted.path.write_bytes(schema.rewritten(wanted))
    except OSError as error:
        raise UserError(f"{wanted.path}: {error.strerror}") from None
    print(f"wrote {wanted.path}")


def _report(subject: Path, faults: Sequence[str], warnings: Sequence[str], unchecked: Sequence[str]) -> int:
    for fault in faults:
        print(*fault.splitlines())
    for warning in warnings:
        print(f"warning: {warning}")
    for skipped in unchecked:
        print(f"not checked: {skipped}")
    print(f"{subject}: {len(faults) or 'no'} fault{'s' * (len(faults) != 1)}")
    return 1 if faults else 0

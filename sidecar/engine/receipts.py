"""What each instance id was issued for, kept on disk so that the id outlives a restart.

A receipt is a JSON file, named by the SHA-256 of the id:
    {"format": 1, "proof": HEX, "metadata": {"route_name": ..., ...}}
`proof` is an HMAC-SHA256, keyed by the id, of the name, the version and the params. The folder holds neither
ids nor params, which may be secret. DestroyPolicy removes the receipt.

The disk may be full or unreadable for a while. A change that fails is therefore kept in memory, and tried
again every second and at the stop. Only the loop may touch this.
"""

import asyncio
import contextlib
import hashlib
import hmac
import json
import logging
import os
from collections import OrderedDict
from pathlib import Path

from sidecar.errors import CallError, printable
from sidecar.wire.structs import read_struct
from sidecar.wire_form.generated import executor_pb2 as pb

log = logging.getLogger(__name__)

# Every release must go on reading this format.
FORMAT = 1
# An engine that restarts never destroys its old ids. Beyond this many, the oldest are dropped.
MAX_RECEIPTS = 50_000
# An error quotes this much of an id, which is ample for the 36 characters of a real one.
_SHOWN_ID_CHARACTERS = 100
# A try that fails costs a few system calls, so it can come this often. The value was chosen by hand.
_RETRY_SECONDS = 1.0


def _file_name(instance_id: str) -> str:
    return hashlib.sha256(instance_id.encode()).hexdigest() + ".json"


def _proof(instance_id: str, request: pb.InitPolicyRequest) -> str:
    # It is JSON, because protobuf does not promise the same bytes from one version to the next.
    issued_for = [request.policy_name, request.policy_version, read_struct(request.params)]
    text = json.dumps(issued_for, sort_keys=True, separators=(",", ":"))
    return hmac.new(instance_id.encode(), text.encode(), "sha256").hexdigest()


class Receipts:
    """The folder of receipts. With no folder, nothing is kept."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        # The file names are kept in memory, oldest first, so that an unknown id costs no disk access.
        self._names: OrderedDict[str, None] = OrderedDict()
        self._is_listed = False
        # The changes that have not reached the disk: a file's text, or None if it is to be removed.
        self._unsaved: OrderedDict[str, str | None] = OrderedDict()
        self._retry: asyncio.TimerHandle | None = None
        if folder is not None:
            try:
                self._list(folder)
            except OSError as error:
                message = "instance ids will not outlive a restart while this lasts: %s: %s"
                log.warning(message, folder, error.strerror)

    def issue(self, instance_id: str, request: pb.InitPolicyRequest) -> None:
        if self._folder is None:
            return
        metadata = {field.name: value for field, value in request.policy_metadata.ListFields()}
        receipt = {"format": FORMAT, "proof": _proof(instance_id, request), "metadata": metadata}
        self._names[_file_name(instance_id)] = None
        self._change(_file_name(instance_id), json.dumps(receipt))
        while len(self._names) > MAX_RECEIPTS:
            self._remove(next(iter(self._names)))

    def revoke(self, instance_id: str) -> None:
        self._remove(_file_name(instance_id))

    def close(self) -> None:
        """Tries each unsaved change for the last time."""
        if self._retry is not None:
            self._retry.cancel()
        if errors := [error for name in list(self._unsaved) if (error := self._save(name))]:
            log.error("%d changes to the receipts are lost: %s: %s", len(errors), self._folder, errors[0])

    def redeem(self, instance_id: str, request: pb.InitPolicyRequest) -> None:
        """Adds its route's metadata to `request`. Raises CallError unless the id was issued for it."""
        name, shown = _file_name(instance_id), printable(instance_id, _SHOWN_ID_CHARACTERS)
        if self._folder is not None:
            with contextlib.suppress(OSError):
                self._list(self._folder)
        if self._folder is None or name not in self._names:
            raise CallError(f"no instance has the id {shown}")
        try:
            receipt = json.loads((self._folder / name).read_bytes())
            if receipt["format"] != FORMAT:
                raise CallError(f"the receipt for instance {shown} was written by a newer release")
            matches = hmac.compare_digest(receipt["proof"], _proof(instance_id, request))
            request.policy_metadata.MergeFrom(pb.PolicyMetadata(**receipt["metadata"]))
        except (OSError, ValueError, LookupError, TypeError):
            raise CallError(f"the receipt for instance {shown} cannot be read") from None
        if not matches:
            raise CallError(f"instance {shown} is from an earlier run, with another name, version or params")
        self._names.move_to_end(name)
        with contextlib.suppress(OSError):
            os.utime(self._folder / name)

    def _list(self, folder: Path) -> None:
        """Learns what earlier runs left, once. Raises OSError, and then nothing may be written there."""
        if self._is_listed:
            return
        if folder.exists():  # It is made when the first id is issued.
            if folder.stat().st_uid not in (0, os.geteuid()):
                raise PermissionError(0, "it belongs to another user")
            # Unlike `glob`, `iterdir` does not take a folder that it may not read for an empty one.
            found = [path for path in folder.iterdir() if path.suffix == ".json" and path.exists()]
            names = [path.name for path in sorted(found, key=os.path.getmtime)]
            self._names = OrderedDict.fromkeys([*(n for n in names if n not in self._unsaved), *self._names])
        self._is_listed = True

    def _remove(self, name: str) -> None:
        if self._folder is not None and (name in self._names or not self._is_listed):
            self._names.pop(name, None)
            self._change(name, None)

    def _change(self, name: str, text: str | None) -> None:
        self._unsaved[name] = text
        if error := self._save(name):
            risk = "an instance id will not outlive" if text else "a destroyed id may work again after"
            log.warning("%s a restart while this lasts: %s: %s", risk, self._folder, error)
            if len(self._unsaved) > MAX_RECEIPTS:
                self._unsaved.popitem(last=False)
            self._retry_soon()

    def _save(self, name: str) -> str | None:
        """Returns why the change could not be made, if it could not."""
        folder, text = self._folder, self._unsaved[name]
        assert folder is not None
        try:
            self._list(folder)
            if text is None:
                (folder / name).unlink(missing_ok=True)
            else:
                folder.mkdir(0o700, parents=True, exist_ok=True)
                _write_whole(folder / name, text)
        except OSError as error:
            self._unsaved.move_to_end(name)  # One file that cannot be changed must not hold up the others.
            return error.strerror or type(error).__name__
        del self._unsaved[name]
        return None

    def _retry_soon(self, delay: float = _RETRY_SECONDS) -> None:
        self._retry = self._retry or asyncio.get_running_loop().call_later(delay, self._try_again)

    def _try_again(self) -> None:
        """Saves one change in each pass of the loop, so that a long backlog delays no call."""
        self._retry = None
        if self._unsaved:
            self._retry_soon(_RETRY_SECONDS if self._save(next(iter(self._unsaved))) else 0)
            if not self._unsaved:
                log.info("the receipts in %s are up to date again", self._folder)


def _write_whole(path: Path, text: str) -> None:
    """Writes under another name first, so that a full disk leaves no half-written receipt."""
    partial = path.with_suffix(".tmp")
    try:
        partial.write_text(text)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)

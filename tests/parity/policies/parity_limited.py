"""A policy that relies on stock's contract. The differential test serves it under two names.

Its service takes as many callers as the executor has workers, and has a connection for each of their threads.
Its instances count their calls, and each `close()` leaves a mark on the module.
"""

import json
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import apip_sdk_core as sdk
from parity_base import BOARD

WORKERS = int(os.environ["PYTHON_POLICY_WORKERS"])
# Long enough for the calls of a burst to overlap, and for the hook to count as one that waits.
SERVICE_SECONDS = 0.004

service = threading.Semaphore(WORKERS)
connections, closed = set(), []
lock, closing = threading.Lock(), threading.Lock()
shipper = ThreadPoolExecutor(1)


def use_service():
    """Says whether the service had room."""
    if not service.acquire(blocking=False):
        return False
    time.sleep(SERVICE_SECONDS)
    service.release()
    return True


def record(*event):
    with open(BOARD / "journal", "a") as journal:
        journal.write(json.dumps(event) + "\n")


def ship(name):
    time.sleep(SERVICE_SECONDS)
    record("shipped", name)


class Limited(sdk.RequestHeaderPolicy):
    def __init__(self, metadata, params):
        self.name, self.is_valid, self.calls = params["name"], params["valid"], 0
        connections.add(threading.current_thread())
        if not use_service():
            raise RuntimeError("the service is busy")

    def mode(self):
        headers = sdk.HeaderProcessingMode
        return sdk.ProcessingMode(request_header_mode=headers.PROCESS if self.is_valid else headers.SKIP)

    def on_request_headers(self, call, ctx, params):
        with lock:
            self.calls += 1
            connections.add(threading.current_thread())
            seen = {"calls": self.calls, "closed": len(closed), "connected": len(connections) <= WORKERS}
        if ctx.path == "/last":
            (BOARD / "last-call").touch()
            time.sleep(10 * SERVICE_SECONDS)
        ctx.shared.metadata.update(seen, served=use_service())

    def close(self):
        alone = closing.acquire(blocking=False)
        time.sleep(SERVICE_SECONDS)
        closed.append(self.name)
        record("closed", self.name, self.calls, alone, threading.current_thread() is threading.main_thread())
        shipper.submit(ship, self.name)
        if alone:
            closing.release()
        if len(closed) % 3 == 0:
            raise RuntimeError("a close that fails costs no other its turn")


get_policy = Limited

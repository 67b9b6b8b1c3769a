"""Sets up the allocator and the garbage collector for serving."""

import contextlib
import ctypes
import gc
import os

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def tune_memory() -> None:
    # What is loaded by now stays for good, so the collector need not walk it during a call.
    gc.collect()
    gc.freeze()
    # glibc would return each large body's pages to the kernel and fault them in again for the next, which
    # takes longer than the rest of the call. This lets it keep up to 64 MiB.
    if not any(name.startswith("MALLOC_") for name in os.environ):
        with contextlib.suppress(AttributeError):  # another C library
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_M_MMAP_THRESHOLD, 32 << 20)
            mallopt(_M_TRIM_THRESHOLD, 64 << 20)

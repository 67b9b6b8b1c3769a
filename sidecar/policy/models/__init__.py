"""Models for policies: `files` finds one, `runtime` runs it, and `loading` makes it ready behind a route.

Only `runtime` imports more than the standard library, so import it in the function that `Loading` calls.
"""

from .files import BadModelError, ModelName
from .loading import Loading, require_runtime

__all__ = ["BadModelError", "Loading", "ModelName", "require_runtime"]

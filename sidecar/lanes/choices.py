"""Keeps what is learned of each hook, by the size of its request."""

from sidecar.control.choice import Choice, Limits
from sidecar.lanes.base import Work

# Requests below this are size class 0. Then there is a class for each doubling: at most 16 for a hook.
SMALL_BYTES = 2048


class Choices:
    def __init__(self, limits: Limits) -> None:
        self.limits = limits

    def of(self, call: Work) -> Choice:
        size_class = (call.size // SMALL_BYTES).bit_length()
        choices = call.hook.choices
        return choices.get(size_class) or choices.setdefault(size_class, Choice(self.limits))

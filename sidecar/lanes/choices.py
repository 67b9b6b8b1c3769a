"""Keeps what is learned of each hook, by the size of its request."""

from sidecar.control.choice import Choice, Limits
from sidecar.lanes.base import Work


class Choices:
    def __init__(self, limits: Limits) -> None:
        self.limits = limits

    def of(self, call: Work) -> Choice:
        # One class up to 2 KiB, then one for each doubling: at most 16 for a hook.
        size_class = (call.size >> 11).bit_length()
        choices = call.hook.choices
        return choices.get(size_class) or choices.setdefault(size_class, Choice(self.limits))

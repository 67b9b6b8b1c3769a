"""Runs a hook on the loop itself, with no task, future or timer."""

from sidecar.lanes.base import Outcome, Work


class InlineLane:
    def run(self, call: Work) -> Outcome:
        return call.run()

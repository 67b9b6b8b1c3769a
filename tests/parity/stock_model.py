"""Stock's contract as a model: what `parity_limited` sees there. It has no threads and no clock.

Hooks and factories never overrun the workers. An instance keeps its state until it is destroyed. One that
fails the mode check is never closed. A stop closes the rest on the main thread, one at a time, oldest first.
"""


class StockModel:
    def __init__(self):
        self.calls = {}  # by the names of the open instances, oldest first
        self.closes = []

    def deploy(self, name, valid):
        if valid:
            self.calls[name] = 0
        return valid

    def call(self, name):
        if name not in self.calls:
            return "execution_error"
        self.calls[name] += 1
        return {"calls": self.calls[name], "closed": len(self.closes), "connected": True, "served": True}

    def destroy(self, name, on_main_thread=False):
        if name in self.calls:
            self.closes.append(["closed", name, self.calls.pop(name), True, on_main_thread])

    def stop(self):
        for name in list(self.calls):
            self.destroy(name, on_main_thread=True)

    @property
    def shipped(self):
        """The work that each `close()` left pending is done by the exit."""
        return [["shipped", name] for _, name, *_ in self.closes]

"""The scripted policy with a batch form, which notes the ids in each batch."""

from scripted import Scripted, note


class Batched(Scripted):
    def on_request_headers_batch(self, calls):
        note("batches", " ".join(call.request_id for call, _, _ in calls))
        return [self.hook(*arguments) for arguments in calls][self.params.get("drop", 0) and 1 :]


get_policy = Batched

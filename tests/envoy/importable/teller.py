"""A library policy that notes how each exchange ended, under the request's x-test header."""

from dataclasses import dataclass

from scripted import note, wait

from sidecar.policy import Policy


@dataclass
class Params:
    holds: bool = False


class Teller(Policy[Params]):
    def request(self, request):
        self.test, self.is_slow = request.headers.get("x-test"), "x-slow" in request.headers
        request.headers["x-client"] = str(request.client_address)

    async def stream(self, events):
        held = b""
        async for chunk in events.chunks():
            note(f"{self.test}-chunks")
            if self.params.holds:
                held += chunk
            else:
                yield chunk
        yield held

    def end(self, outcome):
        if self.is_slow:
            note(f"{self.test}-ending")
            wait(f"{self.test}-go")
        note(self.test, outcome.how)

    @classmethod
    def needs_more(cls, data):
        note("asked")
        return True


get_policy = Teller.get_policy

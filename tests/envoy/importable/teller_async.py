"""The same policy, for the async lane."""

from teller import Teller


class AsyncTeller(Teller):
    async def request(self, request):
        super().request(request)


get_policy = AsyncTeller.get_policy

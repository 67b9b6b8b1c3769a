"""The classes that the library makes for the SDK."""

import apip_sdk_core as sdk

from sidecar.policy import policy

ROUTE = sdk.PolicyMetadata()


@policy
def asks(request):
    pass


@policy
async def streams(events):
    async for event in events:
        yield event


def test_a_policy_keeps_its_phases_while_another_thread_compiles_one(monkeypatch):
    first, seen = asks.get_policy(ROUTE, {}), []
    assert isinstance(first, sdk.RequestHeaderPolicy)

    # This runs at the moment at which another thread could see a class that is half made.
    def look(cls):
        seen.append(isinstance(first, sdk.StreamingResponsePolicy))

    monkeypatch.setattr(sdk.Policy, "__init_subclass__", classmethod(look))
    streams.get_policy(ROUTE, {})
    assert seen == [False]

"""A client that keeps to the limit on open streams is never refused."""

from sidecar.transport.interface import MAX_STREAMS
from sidecar.wire_form import EXECUTOR_SERVICE
from tests.support.client import PATIENCE, Client, make_call


def test_calls_beyond_the_limit_wait_in_the_client_and_all_succeed(server):
    client = Client(server.target, options=[("grpc.enable_retries", 0)])
    with client.channel:
        client.health()  # The client now knows the limit.
        execute = client.channel.unary_unary(f"/{EXECUTOR_SERVICE}/Execute")
        request = make_call(name="async", run="await asyncio.sleep(0.5)").SerializeToString()
        calls = [execute.future(request, timeout=PATIENCE) for _ in range(MAX_STREAMS * 3 // 2)]
        assert {call.code().name for call in calls} == {"OK"}

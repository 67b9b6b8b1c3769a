"""Plain grpc.aio servers to compare with: python -m loadtest.baselines KIND --listen SOCKET

echo        answers each call with no action and runs no policy
sequential  runs each call to its end, on a thread, before it reads the next
pool        gives each call a task and one of four threads

The last two use the sidecar's own decoding and encoding, so only their scheduling differs from it.
"""

import argparse
import asyncio
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import grpc
import uvloop

from sidecar.engine.instance_ids import InstanceIds
from sidecar.engine.receipts import Receipts
from sidecar.hosting.catalog import discover
from sidecar.hosting.lifecycle import Lifecycle
from sidecar.hosting.store import InstanceStore
from sidecar.settings.schema import Settings
from sidecar.wire_form import EXECUTOR_SERVICE
from sidecar.wire_form.codec import BY_PAYLOAD
from sidecar.wire_form.generated import executor_pb2 as pb

Context = grpc.aio.ServicerContext[pb.StreamRequest, bytes]


class Baseline:
    def __init__(self, kind: str) -> None:
        catalog = discover(Settings())
        catalog.import_all()
        self.kind = kind
        self.instances = InstanceIds(InstanceStore(catalog, Lifecycle(30, 5), 1), Receipts(None), 30)
        self.threads = ThreadPoolExecutor(4)

    async def init(self, request: pb.InitPolicyRequest, _: object) -> bytes:
        return (await self.instances.init(request)).SerializeToString()

    async def destroy(self, request: pb.DestroyPolicyRequest, _: object) -> bytes:
        return (await self.instances.destroy(request.instance_id)).SerializeToString()

    async def execute(self, request: pb.StreamRequest, _: object = None) -> bytes:
        codec = BY_PAYLOAD[request.WhichOneof("payload")]
        if self.kind == "echo":
            reply = pb.StreamResponse(request_id=request.request_id)
            getattr(reply, codec.reply).SetInParent()
            return reply.SerializeToString()
        hook = self.instances.by_id[request.instance_id].hooks[codec.name]

        def run() -> bytes:
            arguments = codec.arguments(request, hook, bool)
            return codec.result(request, arguments, hook.function(*arguments))

        return await asyncio.get_running_loop().run_in_executor(self.threads, run)

    async def stream(self, requests: AsyncIterator[pb.StreamRequest], context: Context) -> None:
        calls = (request async for request in requests if not request.HasField("cancel_execution"))
        if self.kind == "sequential":
            async for request in calls:
                await context.write(await self.execute(request))
            return
        # Reading and writing overlap, as in the sidecar; an echo that took turns would be no ceiling.
        replies: asyncio.Queue[bytes] = asyncio.Queue()

        async def write() -> None:
            while True:
                await context.write(await replies.get())

        async def answer(request: pb.StreamRequest) -> None:
            replies.put_nowait(await self.execute(request))

        tasks = {asyncio.create_task(write())}
        try:
            async for request in calls:
                if self.kind == "echo":
                    await answer(request)
                else:
                    task = asyncio.create_task(answer(request))
                    tasks.add(task)
                    task.add_done_callback(tasks.discard)
        finally:
            for task in tasks:
                task.cancel()


async def serve(kind: str, socket: str) -> None:
    baseline = Baseline(kind)
    unary = grpc.unary_unary_rpc_method_handler
    handlers: dict[str, Any] = {
        "InitPolicy": unary(baseline.init, pb.InitPolicyRequest.FromString),
        "DestroyPolicy": unary(baseline.destroy, pb.DestroyPolicyRequest.FromString),
        "Execute": unary(baseline.execute, pb.StreamRequest.FromString),
        "ExecuteStream": grpc.stream_stream_rpc_method_handler(baseline.stream, pb.StreamRequest.FromString),
    }
    server = grpc.aio.server(
        handlers=[grpc.method_handlers_generic_handler(EXECUTOR_SERVICE, handlers)],
        options=[("grpc.max_receive_message_length", -1)],
    )
    server.add_insecure_port(f"unix:{socket}")
    await server.start()
    await server.wait_for_termination()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=["echo", "sequential", "pool"])
    parser.add_argument("--listen", required=True)
    chosen = parser.parse_args()
    uvloop.run(serve(chosen.kind, chosen.listen))

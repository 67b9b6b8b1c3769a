"""A grpcio client that stands in for the engine."""

import queue
import threading

import grpc

from sidecar.chain.messages import Exchange, HttpRequest, HttpResponse
from sidecar.wire_form import EXECUTOR_SERVICE
from sidecar.wire_form.codec import BY_NAME
from sidecar.wire_form.generated import executor_pb2 as pb
from sidecar.wire_form.plain import plain
from sidecar.wire_form.requests import build_call

PATIENCE = 30


def make_call(
    instance="", run="", *, phase="request_headers", id=None, body=None, params=None, name="", **more
):
    exchange = Exchange(
        HttpRequest("POST", "/orders?page=2", more.get("headers", {"x-tenant": ["acme"]}), body),
        HttpResponse(201, {"content-type": ["text/plain"]}, body),
        more.get("metadata", {}),
    )
    exchange.id = more.get("http_id", exchange.id)
    chunk = pb.StreamBody(chunk=body, index=3, end_of_stream=True)
    call = build_call(BY_NAME[phase], exchange, {"run": run} if params is None else params, chunk)
    call.instance_id, call.policy_name, call.policy_version = instance, name, "v1"
    call.request_id = id or call.request_id
    return call


def cancel_of(request_id):
    return pb.StreamRequest(request_id=request_id, cancel_execution=pb.CancelExecutionPayload())


def outcome(reply):
    return reply.error.error_type or "ok"


def metadata(reply):
    assert outcome(reply) == "ok", reply.error
    return plain(reply.updated_metadata)


class Stream:
    def __init__(self, channel):
        self._requests, self._replies = queue.SimpleQueue(), queue.SimpleQueue()
        self.rpc = channel.stream_stream(f"/{EXECUTOR_SERVICE}/ExecuteStream")(iter(self._requests.get, None))
        threading.Thread(target=self._read, daemon=True).start()

    def _read(self):
        try:
            for message in self.rpc:
                self._replies.put(pb.StreamResponse.FromString(message))
        except grpc.RpcError:
            pass
        self._replies.put(None)

    def send(self, *requests):
        for request in requests:
            self._requests.put(request if isinstance(request, bytes) else request.SerializeToString())

    def receive(self):
        """The next reply, or None at the end of the stream."""
        return self._replies.get(timeout=PATIENCE)

    def collect(self, count):
        replies = [self.receive() for _ in range(count)]
        by_id = {reply.request_id: reply for reply in replies}
        assert len(by_id) == count, "a call was answered twice"
        return by_id

    def ask(self, request):
        self.send(request)
        reply = self.receive()
        assert reply is not None, "the stream ended"
        assert isinstance(request, bytes) or reply.request_id == request.request_id
        return reply

    def half_close(self):
        self._requests.put(None)

    def finish(self):
        """Half-close, and return every reply that still comes."""
        self.half_close()
        return list(iter(self.receive, None))

    def disconnect(self):
        self.rpc.cancel()
        self.half_close()


class Client:
    def __init__(self, target, credentials=None, options=()):
        options = [("grpc.use_local_subchannel_pool", 1), ("grpc.enable_http_proxy", 0), *options]
        if credentials:
            self.channel = grpc.secure_channel(target, credentials, options)
        else:
            self.channel = grpc.insecure_channel(target, options)

    def rpc(self, method, request, reply_type, timeout=PATIENCE):
        call = self.channel.unary_unary(f"/{EXECUTOR_SERVICE}/{method}")
        return reply_type.FromString(call(request.SerializeToString(), timeout=timeout))

    def try_init(self, name, version="v1", timeout=PATIENCE, /, **params):
        request = pb.InitPolicyRequest(policy_name=name, policy_version=version)
        request.policy_metadata.route_name, request.policy_metadata.api_name = "GET|/orders", "shop"
        request.params.update(params)
        return self.rpc("InitPolicy", request, pb.InitPolicyResponse, timeout)

    def init(self, name, /, **params):
        reply = self.try_init(name, **params)
        assert reply.success, reply.error_message
        return reply.instance_id

    def destroy(self, instance):
        return self.rpc(
            "DestroyPolicy", pb.DestroyPolicyRequest(instance_id=instance), pb.DestroyPolicyResponse
        )

    def execute(self, request, timeout=PATIENCE):
        return self.rpc("Execute", request, pb.StreamResponse, timeout)

    def health(self):
        return self.rpc("HealthCheck", pb.HealthCheckRequest(), pb.HealthCheckResponse)

    def stream(self):
        return Stream(self.channel)

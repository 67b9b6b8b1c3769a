"""Health and reflection, through gRPC's own client stubs."""

import grpc
import pytest
from google.protobuf.descriptor_pool import DescriptorPool
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase

from sidecar.wire_form import EXECUTOR_SERVICE
from tests.support.client import make_call, outcome
from tests.support.server import free_port


def test_health(client):
    stub = health_pb2_grpc.HealthStub(client.channel)
    assert client.health().ready
    for service in ("", EXECUTOR_SERVICE):
        assert stub.Check(health_pb2.HealthCheckRequest(service=service)).status == 1
    with pytest.raises(grpc.RpcError) as raised:
        stub.Check(health_pb2.HealthCheckRequest(service="other"))
    assert raised.value.code() == grpc.StatusCode.NOT_FOUND


def test_a_watcher_sees_the_stop(start):
    server = start()
    watch = health_pb2_grpc.HealthStub(server.client.channel).Watch(health_pb2.HealthCheckRequest())
    assert next(watch).status == health_pb2.HealthCheckResponse.SERVING
    assert server.stop() == 0
    assert next(watch).status == health_pb2.HealthCheckResponse.NOT_SERVING


def test_reflection_describes_every_service(client):
    database = ProtoReflectionDescriptorDatabase(client.channel)
    pool = DescriptorPool(database)
    services = {name: pool.FindServiceByName(name) for name in database.get_services()}
    assert "grpc.health.v1.Health" in services
    request = services[EXECUTOR_SERVICE].methods_by_name["Execute"].input_type
    assert request.fields_by_name["params"].message_type.full_name == "google.protobuf.Struct"
    with pytest.raises(KeyError):
        database.FindFileContainingSymbol("no.such.Thing")


def test_an_unknown_method_is_unimplemented(client):
    with pytest.raises(grpc.RpcError) as raised:
        client.channel.unary_unary("/no.Such/Method")(b"")
    assert raised.value.code() == grpc.StatusCode.UNIMPLEMENTED


def test_tcp_and_the_plain_asyncio_loop(start):
    server = start("--event-loop", "asyncio", listen=f"127.0.0.1:{free_port()}")
    assert outcome(server.client.execute(make_call(name="thread"))) == "ok"

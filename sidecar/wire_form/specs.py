"""InitPolicy's messages, to and from what the core knows of an instance."""

import dataclasses

from apip_sdk_core.policy import v1alpha2 as sdk

from sidecar.hosting.instance import Instance
from sidecar.hosting.spec import InstanceSpec
from sidecar.wire.structs import read_struct, write_struct
from sidecar.wire_form.generated import executor_pb2 as pb


def spec_of(request: pb.InitPolicyRequest) -> InstanceSpec:
    m = request.policy_metadata
    metadata = sdk.PolicyMetadata(
        route_name=m.route_name,
        api_id=m.api_id,
        api_name=m.api_name,
        api_version=m.api_version,
        attached_to=m.attached_to,
    )
    return InstanceSpec(request.policy_name, request.policy_version, metadata, read_struct(request.params))


def metadata_of(spec: InstanceSpec) -> pb.PolicyMetadata:
    names = pb.PolicyMetadata.DESCRIPTOR.fields_by_name
    return pb.PolicyMetadata(**{k: v for k, v in dataclasses.asdict(spec.metadata).items() if k in names})


def request_of(spec: InstanceSpec) -> pb.InitPolicyRequest:
    request = pb.InitPolicyRequest(
        policy_name=spec.name, policy_version=spec.version, policy_metadata=metadata_of(spec)
    )
    write_struct(request.params, spec.params)
    return request


def description_of(instance: Instance) -> pb.InitPolicyResponse:
    """Its mode follows from its hooks, since an instance opens only if the two agree."""
    modes: dict[str, str] = {}
    capabilities: dict[str, bool] = {}
    for side in ("request", "response"):
        headers, body, stream = (
            f"{side}_{part}" in instance.hooks for part in ("headers", "body", "body_chunk")
        )
        capabilities |= {f"{side}_headers": headers, f"{side}_body": body, f"streaming_{side}": stream}
        modes[f"{side}_header_mode"] = f"HEADER_PROCESSING_MODE_{'PROCESS' if headers else 'SKIP'}"
        modes[f"{side}_body_mode"] = (
            f"BODY_PROCESSING_MODE_{'STREAM' if stream else 'BUFFER' if body else 'SKIP'}"
        )
    return pb.InitPolicyResponse(
        success=True,
        processing_mode=pb.ProcessingMode(**modes),
        capabilities=pb.PolicyCapabilities(**capabilities),
    )

"""Reads one header and one param, and sets one header."""

from typing import Any

from apip_sdk_core.policy import v1alpha2 as sdk


class CopyTenant(sdk.RequestHeaderPolicy):
    def mode(self) -> sdk.ProcessingMode:
        return sdk.ProcessingMode(request_header_mode=sdk.HeaderProcessingMode.PROCESS)

    def on_request_headers(
        self, execution_ctx: sdk.ExecutionContext, ctx: sdk.RequestHeaderContext, params: dict[str, Any]
    ) -> sdk.RequestHeaderAction:
        tenant = ctx.headers.get("x-tenant")[0]
        return sdk.UpstreamRequestHeaderModifications(headers_to_set={params["header"]: tenant})


def get_policy(metadata: sdk.PolicyMetadata, params: dict[str, Any]) -> sdk.Policy:
    return CopyTenant()

"""Adds a field to a JSON body, or with `measure` only reports the body's length."""

import json
from typing import Any

from apip_sdk_core.policy import v1alpha2 as sdk


class Transform(sdk.RequestPolicy):
    def mode(self) -> sdk.ProcessingMode:
        return sdk.ProcessingMode(request_body_mode=sdk.BodyProcessingMode.BUFFER)

    def on_request_body(
        self, execution_ctx: sdk.ExecutionContext, ctx: sdk.RequestContext, params: dict[str, Any]
    ) -> sdk.RequestAction:
        content = ctx.body.content if ctx.body and ctx.body.content else b"{}"
        if params.get("measure"):
            return sdk.UpstreamRequestModifications(headers_to_set={"x-length": str(len(content))})
        document = json.loads(content)
        document["checked"] = True
        return sdk.UpstreamRequestModifications(body=json.dumps(document).encode())


def get_policy(metadata: sdk.PolicyMetadata, params: dict[str, Any]) -> sdk.Policy:
    return Transform()

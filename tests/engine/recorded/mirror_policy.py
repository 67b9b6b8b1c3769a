"""The policy that was recorded. Its params give its interfaces, its mode and the action that it returns.

Each hook reports all that it was handed as `seen` in the shared metadata.
"""

import dataclasses
import datetime
import enum
import json

import apip_sdk_core as sdk

# The recording is older than these fields of the SDK.
NEWER = {"resolved_operation", "resolution_attributes"}
CONVERTERS = {
    "body": bytes.fromhex,
    "status_code": int,
    "analytics_header_filter": lambda fields: sdk.DropHeaderAction(**fields),
}


def plain(value):
    if isinstance(value, sdk.Headers):
        return {
            "all": value.get_all(),
            "count": len(value),
            "names": sorted(value),
            "upper": {name: value.get(name.upper()) for name in value},
            "absent": [value.has("nope"), value.get("nope")],
        }
    if dataclasses.is_dataclass(value):
        names = {field.name for field in dataclasses.fields(value)} - NEWER
        return {name: plain(getattr(value, name)) for name in names if not name.startswith("_")}
    if isinstance(value, dict):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, list):
        return [plain(each) for each in value]
    if isinstance(value, bytes):
        return "hex:" + value.hex()
    return str(value) if isinstance(value, (enum.Enum, datetime.datetime)) else value


def action_of(described):
    if described is None:
        return None
    if described == "raise":
        raise RuntimeError("the params ask for a failure")
    fields = {key: CONVERTERS.get(key, lambda same: same)(each) for key, each in described["fields"].items()}
    return getattr(sdk, described["type"])(**fields)


def get_policy(metadata, params):
    def hook(self, call, ctx, *rest):
        seen = [metadata, params, call, ctx, *rest, call.is_cancelled()]
        ctx.shared.metadata["seen"] = json.dumps(plain(seen), sort_keys=True)
        return action_of(rest[-1].get("action"))

    def needs_more(self, accumulated):
        return sum(accumulated) % 2 == 1

    def mode(self):
        kinds = (sdk.HeaderProcessingMode, sdk.BodyProcessingMode) * 2
        return sdk.ProcessingMode(*(kind[name] for kind, name in zip(kinds, params["mode"], strict=True)))

    bases = tuple(getattr(sdk, name) for name in params["bases"])
    wanted = {name for base in bases for name in base.__abstractmethods__}
    methods = {name: hook if name.startswith("on_") else needs_more for name in wanted}
    return type("Mirror", bases, methods | {"mode": mode})()

"""Writes values as Envoy's configuration wants them."""

from typing import Any

Config = dict[str, Any]


def duration(seconds: float) -> str:
    return f"{seconds:.3f}".rstrip("0").rstrip(".") + "s"


def extension(name: str, message: str, /, **fields: Any) -> Config:
    return {"name": name, "typed_config": typed(message, **fields)}


def typed(message: str, /, **fields: Any) -> Config:
    return {"@type": f"type.googleapis.com/envoy.extensions.{message}", **fields}

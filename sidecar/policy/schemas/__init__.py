"""Checks JSON against a JSON Schema at a bounded cost, for `json-schema` and `tool-guard`.

Start at `checking.py`. Unlike the rest of the library, it needs jsonschema-rs, orjson and regex.
"""

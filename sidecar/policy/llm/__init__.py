"""Reads the LLM APIs. Start at `formats.py` and `body.py` for a whole body, and at `stream.py` for a stream.

`tools.py` and `calls.py` find tools, `usage.py` counts tokens, and `dialects` writes refusals.
"""

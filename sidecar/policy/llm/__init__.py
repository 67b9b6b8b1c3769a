"""Reads the LLM APIs. Start at `body.py` for a whole body, and at `stream.py` for a stream."""

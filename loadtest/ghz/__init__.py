"""Load from ghz, a client that shares no code with ours."""

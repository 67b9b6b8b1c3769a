"""A small HTTP client for policies that ask a service. Start at `client.py`."""

"""Benchmarks. `python -m loadtest --help` says how to run them."""

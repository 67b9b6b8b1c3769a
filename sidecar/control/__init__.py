"""The sidecar's decisions, as pure code with a folder for each method.

Nothing here does I/O or takes a lock. Clocks, measurements and randomness are passed in, so tests can
simulate any load. Start with timing.py, which says where a call's time went, and profile.py, which averages
that over calls. lane_choice/ and pool_size/ decide from those profiles. latency/ predicts latency for SLOs,
task_graph/ sizes a pool for calls that fork. budget.py bounds the pending calls, and goodput.py refuses those
that would be late.
"""

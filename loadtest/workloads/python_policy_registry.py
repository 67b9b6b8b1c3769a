"""The benchmark's policies, found as the gateway's are, so that any executor can serve them."""

PYTHON_POLICIES = {
    "headers:v1": "bench_headers",
    "library:v1": "bench_library",
    "transform:v1": "bench_bodies",
    "work:v1": "bench_work",
    "erratic:v1": "bench_work",
    "erratic-inline:v1": "bench_work",
    "faulty:v1": "bench_faults",
    "healthy:v1": "bench_faults",
}

from sidecar.calls.scheduler import Scheduler

Dispatcher = Scheduler

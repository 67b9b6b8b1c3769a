"""Finds policies, and opens and closes their instances.

A policy is code with a factory. An instance is what one call of that factory made, for one route and its
params, and a hook is the instance's method for one phase. Start at `catalog.py`, which lists the policies,
and then read `store.py`, which owns the instances.

    spec.py          what an instance is made from
    instance.py      an instance and its hooks
    lifecycle.py     runs factories and `close()` off the loop
    shares.py        shares out their threads between routes
    cache.py         the instances of calls that name none
    placement.py     says on which thread and loop a policy's code must run
    factory_log.py   logs why a factory failed
    discovery/       finds policies on disk, reads their definitions and imports them
    inspection/      finds a policy's hooks and checks them against its mode
    reloading/       swaps in an edited policy, for `--reload`
"""

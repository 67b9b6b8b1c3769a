"""The life of a call, from its acceptance to its one reply, whichever protocol brought it.

Start at `Scheduler.accept` in `scheduler.py`, which decides whether, when and where each call runs. It keeps
its books by route (`routes.py`), follows a policy's contract (`contracts.py`), and holds calls at a `Limit`
(`limit.py`) or until their instance opens (`pending.py`). `call.py` has a call's states and the ways in which
it ends, and `answers.py` sends and records the reply. All of this runs on the transport's loop, so it needs
no locks.
"""

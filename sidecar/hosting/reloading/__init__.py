"""Swaps in an edited policy while serving. It is imported only with `--reload`.

Start at `reload.py`, which watches the files. `reimport.py` imports a policy again in a way that can be
undone. A second import repeats the side effects of the first, so `registrations.py` withdraws the policy's
log handlers and metrics beforehand. Another registry may refuse a duplicate, and the log then says so.
"""

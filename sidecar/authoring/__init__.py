"""The work behind the commands for policy authors. Serving imports none of it.

Start from the command: `scaffold.py` writes a new policy's folder, `faults.py` inspects one for `check`, and
`trial.py` runs its hooks for `try`. `routes.py` does both for a routes file. `export.py` writes a folder for
the stock executor, and `schema.py` makes a definition's schema from the params dataclass.
"""

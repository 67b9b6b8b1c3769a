"""The front for WSO2's policy engine: its RPCs, and how it uses them. Its messages are in `wire_form`.

Start at `streams.py`, which reads each call and hands it to the core. `instance_ids.py` answers InitPolicy,
and `service.py` lists the RPCs.
"""

"""Finds values in decoded text. Start at `detectors.py`, which runs the rules of each kind."""

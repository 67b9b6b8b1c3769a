"""Follows streams: `stream.py` cuts chunks into events, and `channels.py` joins the texts of those."""

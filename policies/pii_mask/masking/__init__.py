"""Replaces values with masks or placeholders: `text.py` in one text, and `documents.py` in a whole body."""

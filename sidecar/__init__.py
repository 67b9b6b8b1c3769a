"""Runs Python policies behind an API gateway."""

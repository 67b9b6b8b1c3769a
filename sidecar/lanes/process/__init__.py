"""The process lane: hooks in fresh interpreters, one call or batch at a time in each."""

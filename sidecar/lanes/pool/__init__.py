"""The self-sizing thread pool."""

"""The places where a hook can run."""

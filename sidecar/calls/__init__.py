"""The RPCs, and the life of a call from its bytes to its one reply."""

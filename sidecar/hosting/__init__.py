"""Finding policies, and the lifetimes of their instances."""

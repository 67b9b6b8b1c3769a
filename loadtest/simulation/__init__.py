"""A seeded simulation of autoscaling: our controller against a reactive latency autoscaler."""

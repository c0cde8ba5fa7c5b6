"""The observer: outside the network, it turns snapshots into a trace and a verdict."""

"""Methods that add up the agents' derivatives along a spanning tree and let its root take the step."""

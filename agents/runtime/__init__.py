"""How any method is run by one agent: the loop, counted oracle calls, stopping, saved state."""

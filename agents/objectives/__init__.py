"""Local objectives: what one agent holds."""

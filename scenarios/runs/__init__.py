"""Running one scenario, and keeping what came of it."""

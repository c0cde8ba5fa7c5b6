"""Dual ascent for Poisson regression: each iteration moves the dual variables of a block of rows."""

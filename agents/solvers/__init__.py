"""Subproblem solvers. They work on one machine and send nothing."""

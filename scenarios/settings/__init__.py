"""Scenario files: their keys, units and validation."""

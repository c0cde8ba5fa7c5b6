"""Figures and a page, from a study or from one run."""

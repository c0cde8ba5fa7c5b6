"""Uribe and Jadbabaie's second-order methods, whose agents minimize the sum of their models by neighbour exchange."""

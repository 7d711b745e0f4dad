"""Finds every equilibrium of many cells, and tells their types."""

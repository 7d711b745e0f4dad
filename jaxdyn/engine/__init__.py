"""Runs kernels over a grid. Knows no mathematics."""

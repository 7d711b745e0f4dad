"""Kernels for periodic orbits."""

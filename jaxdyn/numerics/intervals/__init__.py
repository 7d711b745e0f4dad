"""Interval arithmetic with outward rounding, and its use on a user's function."""

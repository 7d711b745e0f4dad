"""Sweep files, expressions, model formats and stored datasets."""

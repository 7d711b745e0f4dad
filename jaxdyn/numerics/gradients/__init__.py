"""Derivatives of results with respect to parameters, and descent along them."""

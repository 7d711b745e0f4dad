"""Arithmetic written as text: parsed against a whitelist, linked into steps, never evaluated by Python."""

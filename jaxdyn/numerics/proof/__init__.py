"""Proofs that a field has certain roots within its bounds, and no others."""

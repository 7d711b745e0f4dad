"""Proves that the equilibria found in a cell are all there are."""

from jaxdyn.analyses.certification.block import DEFAULT_BOXES, VARIABLES, certify_block, require_supported

__all__ = ["DEFAULT_BOXES", "VARIABLES", "certify_block", "require_supported"]

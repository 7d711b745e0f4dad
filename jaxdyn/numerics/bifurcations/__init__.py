"""Local bifurcations of equilibria: defining systems, continuation and normal forms."""

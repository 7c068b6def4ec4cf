"""Questions that take many solves: sizing, growth and sweeps."""

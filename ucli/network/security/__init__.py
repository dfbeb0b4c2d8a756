"""Power flows after contingencies."""

"""Finds power flows after contingencies."""

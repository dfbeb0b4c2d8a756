"""Solves plain power flows after contingencies."""

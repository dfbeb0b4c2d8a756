"""Solves the AC OPF with Ipopt."""

"""Proves cuts, from the convex relaxation that Clarabel solves or straight from an OPF."""

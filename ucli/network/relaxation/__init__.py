"""Proven cuts: from the convex relaxation, solved by Clarabel, or straight from an OPF."""

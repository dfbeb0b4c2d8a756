"""Reads the problems and solutions of ARPA-E's Grid Optimization Competition 3, whose powers are in p.u."""

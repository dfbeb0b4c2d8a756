"""Reads MATPOWER cases, as MATLAB text or MAT-files, and gives their matrices a meaning."""

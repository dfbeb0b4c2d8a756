"""MATPOWER cases: the MATLAB text or MAT-file, and what its matrices mean."""

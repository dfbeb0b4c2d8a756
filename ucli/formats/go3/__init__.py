"""The problems and solutions of ARPA-E's Grid Optimization Competition, Challenge 3. Their powers are in p.u."""

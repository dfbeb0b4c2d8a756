"""Benchmarks. `python -m bench --help` lists them; docs/benchmarks.md holds the current figures."""

"""Where tasks run: local processes or MPI ranks, both behind concurrent.futures."""

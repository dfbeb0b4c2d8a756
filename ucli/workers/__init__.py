"""Runs tasks in local processes or on MPI ranks, both behind concurrent.futures."""

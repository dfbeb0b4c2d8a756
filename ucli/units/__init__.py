"""The units across periods: each one's dynamic program, and the commitment MILP of them all."""

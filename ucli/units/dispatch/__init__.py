"""The rules on what units give and hold. Each has a file, and all that the solvers know of it comes from there."""

"""What the public classes offer beyond their fields: DataFrames, figures, and their looks in Jupyter."""

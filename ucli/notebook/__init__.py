"""Beyond their fields, the public classes offer DataFrames, figures, and summaries in Jupyter."""

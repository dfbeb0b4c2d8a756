"""These screens are shown only in the terminal."""

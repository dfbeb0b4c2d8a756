"""What is shown only in the terminal."""

"""What users see: terminal tables, exported tables, and the HTML page."""

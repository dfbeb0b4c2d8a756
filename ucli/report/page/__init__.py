"""These modules make the HTML page."""

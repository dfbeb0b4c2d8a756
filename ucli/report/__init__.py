"""This package makes what users see: terminal tables, exported tables, and the HTML page."""

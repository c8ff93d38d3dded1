"""Results as reports, for the terminal, for JSON and for one HTML page."""

"""The report: one HTML file for a reader who never sees Python."""

"""Results, the summary and the displays."""

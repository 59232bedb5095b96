"""The summary, and the report that wraps it."""

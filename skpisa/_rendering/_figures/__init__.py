"""Draw results with matplotlib, which is imported only when it is needed."""

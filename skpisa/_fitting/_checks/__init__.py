"""What the data themselves say against the analysis."""

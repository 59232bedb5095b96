"""What else the scores and the intervals can answer."""

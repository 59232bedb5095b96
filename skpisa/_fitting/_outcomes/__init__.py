"""The first step: make what was seen into one unbiased number for each row. See `_unbiased`."""

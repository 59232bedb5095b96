"""The first step: what was seen, made into one unbiased number a row."""

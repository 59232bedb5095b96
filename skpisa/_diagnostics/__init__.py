"""Reasons to withhold or distrust a result. A check is a function from data to diagnostics."""

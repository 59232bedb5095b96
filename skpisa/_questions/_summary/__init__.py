"""The numbers and the decision behind `summary`. Start at `_findings.py`."""

"""What `report` adds to a summary. Start at `_report.py`."""

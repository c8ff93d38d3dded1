"""Turning a table into disturbance samples: its columns, times and missing values. `reader.py` is the entry."""

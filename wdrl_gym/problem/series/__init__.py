"""Rows in time order: their times, their names, their phases in a cycle, and data frames."""

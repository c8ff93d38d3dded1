"""Exact costs, moments, thresholds and guarantees."""

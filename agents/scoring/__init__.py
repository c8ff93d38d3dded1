"""Scoring agents against the exact optimum."""

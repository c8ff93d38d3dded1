"""Choosing a controller by backtests on a log."""

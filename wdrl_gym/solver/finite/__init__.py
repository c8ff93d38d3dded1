"""The optimum over a finite horizon of any length."""

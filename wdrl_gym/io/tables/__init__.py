"""Finding the table in a file, whatever its format, and the numbers in its cells. `reader.py` is the entry."""

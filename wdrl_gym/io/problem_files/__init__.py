"""Reading and writing the files that define a problem."""

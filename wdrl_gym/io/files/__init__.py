"""Reading and writing files: atomic writes, text encodings, and versioned documents of keys and values."""

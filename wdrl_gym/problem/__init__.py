"""The problem: its definition, the presets, and the files and logs that it is read from."""

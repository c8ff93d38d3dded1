"""The subcommands. Each reads its options, calls the library, and returns a report."""

"""The page at /obsden: its files, and the answers to its requests."""

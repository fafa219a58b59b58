"""Check a dataset by the viewer's rules. Each check is a small function that yields findings."""

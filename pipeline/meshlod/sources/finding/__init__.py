"""From paths, patterns and addresses to a list of sources."""

"""Read mappings and lists of ids exactly, and in bounded memory."""

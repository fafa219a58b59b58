"""Connected parts as objects: found within each block, and joined across the seams."""

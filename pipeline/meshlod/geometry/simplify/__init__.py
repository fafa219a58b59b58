"""Make a mesh smaller, and undo the changes that moved it too far."""

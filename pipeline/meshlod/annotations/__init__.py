"""Tables, lookup tables and hierarchies, read into names, colours, numbers and tags."""

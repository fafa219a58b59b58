"""Distances between surfaces, and the search tree that finds nearest triangles."""

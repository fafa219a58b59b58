"""Bytes in, surfaces out."""

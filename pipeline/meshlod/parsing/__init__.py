"""Readers of text and binary data that check every length and name the place of a fault."""

"""Inputs, servers and readers shared by the tests."""

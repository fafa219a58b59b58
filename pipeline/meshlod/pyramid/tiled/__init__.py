"""The pyramid of a segment that no process can hold. `driver.py` is the algorithm."""

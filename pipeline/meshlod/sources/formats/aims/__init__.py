"""The formats of BrainVISA and Anatomist."""

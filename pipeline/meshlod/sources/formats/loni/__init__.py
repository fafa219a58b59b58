"""The formats of the Laboratory of Neuro Imaging."""

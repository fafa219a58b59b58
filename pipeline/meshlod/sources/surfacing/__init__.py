"""Surfaces made from curves, voxels, contours and labels. Arrays in, arrays out."""

"""The destination: the claim on it, scratch files, the build record and publishing."""

"""What the sources hold, what has changed since the last build, and in which order to build it."""

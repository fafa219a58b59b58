"""Progress, and the wording of names and figures."""

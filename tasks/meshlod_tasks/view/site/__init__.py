"""A folder of static files that holds the viewer and the data, and opens on the data."""

"""What a build did: as an object, as JSON, as a summary for the terminal and as a page."""

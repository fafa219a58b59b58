"""What a worker does, and the values that travel to it and back."""

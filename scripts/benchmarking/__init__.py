"""The parts of scripts/benchmark: measurements/ says what is run, and page/ writes it up."""

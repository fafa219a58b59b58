"""From the measured figures to docs/performance.md."""

"""From encoded recordings to feature frames."""

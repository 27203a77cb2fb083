"""Is this sequence from whom it claims? Scores, thresholds and error rates."""

"""Decoding by gradient steepness: scores for frames, in place of their log-densities."""

"""Accuracy on the public corpora."""

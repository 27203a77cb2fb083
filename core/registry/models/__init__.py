"""Immutable model versions, and the aliases and tags that people put on them."""

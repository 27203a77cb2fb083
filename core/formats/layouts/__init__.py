"""Corpora as their own tools lay them out: one file for each layout."""

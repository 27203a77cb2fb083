"""Turns what the registry tells into what a page says."""

"""Evaluates models of unlabelled series."""

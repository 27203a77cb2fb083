"""Families whose log-density is linear in a few sufficient statistics: one file for each."""

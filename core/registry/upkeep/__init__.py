"""Looks after an installation: counts what it holds, and clears what is left over."""

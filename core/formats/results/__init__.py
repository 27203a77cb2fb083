"""Answers as files for other tools."""

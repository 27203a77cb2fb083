"""Data sets keep what was uploaded; jobs read them through snapshots."""

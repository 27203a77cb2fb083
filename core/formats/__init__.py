"""Readers and writers for the files that users have. Nothing here touches a path."""

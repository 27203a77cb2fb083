"""A whole installation in one file, whatever its database and storage."""

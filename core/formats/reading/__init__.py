"""What the readers share: files, zips, encodings, rows and numbers."""

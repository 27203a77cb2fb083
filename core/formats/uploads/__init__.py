"""From uploaded files and zips to described examples."""

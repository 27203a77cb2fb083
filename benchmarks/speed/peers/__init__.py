"""Other libraries, each behind the same two calls."""

"""What every layer uses: array types, options, limits, wording, threads and progress."""

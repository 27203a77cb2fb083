"""Models in and out: bundles, parameters as JSON, HTK files and hmmlearn objects."""

"""A whole model, as the registry stores it, and what it must satisfy."""

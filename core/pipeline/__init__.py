"""Runs a recipe on data, from the first guess to a finished model. `train` is the way in."""

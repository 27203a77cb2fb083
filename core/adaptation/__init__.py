"""Moves a trained model towards a little new data."""

"""Encoded audio, read to its real end whatever its header claims."""

"""Decoding metrics: a frame is scored by how little a state would gain from adapting to it."""

"""Gaussian mixture models (GMMs), diagonal or full: scoring, estimation, growth and MLLR."""

"""Immutable parameters. Nothing here computes likelihoods or trains."""

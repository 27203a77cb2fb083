"""Trainers. Each accumulates statistics, then returns a new model; none changes one in place."""

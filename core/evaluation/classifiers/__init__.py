"""Accuracy, recall and equal error rate."""

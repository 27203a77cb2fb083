"""Classifiers over one vector per sequence: the vectors, their ridge heads, and the steps."""

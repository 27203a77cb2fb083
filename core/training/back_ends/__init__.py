"""Classifiers over one vector per sequence: their backgrounds and ridge heads."""

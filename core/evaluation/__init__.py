"""Measures how well recipes and models label sequences that they were not trained on."""

"""The engine: hidden Markov models, their trainers, audio features and file formats."""

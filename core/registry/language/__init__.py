"""Lexicons and language models, uploaded once and named by recipes."""

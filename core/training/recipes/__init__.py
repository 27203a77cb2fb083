"""Recipes are data: a front end, a topology and a list of steps. A preset is a named recipe."""

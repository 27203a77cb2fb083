"""Transitions, graphs and the recursions over them. Nothing here knows an emission family."""

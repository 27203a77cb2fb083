"""From data and a recipe to a finished model. `train` is the way in."""

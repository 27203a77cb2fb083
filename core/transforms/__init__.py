"""What a model does to its front end's frames before its HMMs see them."""

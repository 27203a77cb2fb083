"""What steps are built from. Each part returns a new model; none changes one in place."""

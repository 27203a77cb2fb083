"""A linear classifier over one vector per sequence: Fisher vectors, or an encoder's layers."""

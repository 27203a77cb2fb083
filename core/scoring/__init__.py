"""What a whole model makes of sequences of frames: scores for labels, and for claims."""

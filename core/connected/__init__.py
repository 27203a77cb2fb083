"""Connected speech: training from transcripts, recognition and forced alignment."""

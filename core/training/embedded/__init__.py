"""Training from transcripts, with no boundaries given."""

"""Connected speech: the graphs of transcripts and of the word loop, and their search."""

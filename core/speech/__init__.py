"""Connected speech: acoustic models, lexicons, language models, their graphs and the decoder."""

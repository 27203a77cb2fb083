"""One reader per format of feature file. Each yields checked examples."""

"""What models are trained on and asked about: examples, and sequences packed for the kernels."""

"""The algorithms on one HMM: likelihoods, posteriors, statistics, best paths and samples."""

"""Questions put to models: likelihoods, posteriors, statistics, best paths and samples."""

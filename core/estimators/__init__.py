"""The engine behind scikit-learn's interface, for use without a server."""

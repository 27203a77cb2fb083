"""Keeps the pieces of a job's work, so that it can be resumed, and spread over workers."""

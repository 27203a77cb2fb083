"""Trainings and evaluations. The job row is the truth; a message only wakes a worker."""

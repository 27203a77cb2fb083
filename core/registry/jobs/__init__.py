"""Work that takes a while. The job row is the truth; a message only wakes a worker."""

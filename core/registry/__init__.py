"""What the service keeps: data sets, model versions and jobs, in SQL tables and blobs."""

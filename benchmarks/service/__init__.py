"""The service under load: its pages, uploads and workers."""

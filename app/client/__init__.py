"""A Python client for a Trellis server. The names in `__all__` are public; the rest is internal."""

from trellis_hmm.app.client.client import Client
from trellis_hmm.app.client.errors import AccessDenied, JobFailed

__all__ = ["AccessDenied", "Client", "JobFailed"]

"""The web pages: rendered here, while every change goes through the API."""

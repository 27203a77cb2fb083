"""Alembic scripts, applied at start-up to SQLite and PostgreSQL alike."""

"""Alembic runs this script, inside the transaction that `schema.migrate` opened."""

from alembic import context

from trellis_hmm.core.registry.storage.tables import Row

context.configure(
    connection=context.config.attributes["connection"],
    target_metadata=Row.metadata,
    version_table="trellis_schema",
    render_as_batch=True,
)
context.run_migrations()

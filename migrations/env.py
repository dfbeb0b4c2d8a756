"""Alembic's entry point. The store runs it inside its own transaction when it opens a database."""

from alembic import context

context.configure(connection=context.config.attributes["connection"], render_as_batch=True)
context.run_migrations()

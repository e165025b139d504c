from alembic import context
from sqlalchemy import create_engine

# libpq's variables say where the server is, and who logs in.
with create_engine("postgresql+psycopg:///app").begin() as connection:
    context.configure(connection=connection)
    context.run_migrations()

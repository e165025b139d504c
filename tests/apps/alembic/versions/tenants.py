"""Documents that each tenant's sessions see only their own of."""

import sqlalchemy as sa
from alembic import op

revision = "tenants"
down_revision = None


def upgrade():
    documents = op.create_table(
        "documents", sa.Column("id", sa.Integer, primary_key=True), sa.Column("tenant", sa.Text)
    )
    op.bulk_insert(documents, [{"tenant": "north"}, {"tenant": "south"}])
    op.execute("CREATE ROLE tenants NOLOGIN")
    op.execute("CREATE ROLE web LOGIN PASSWORD 'web-password' CONNECTION LIMIT 5 IN ROLE tenants")
    op.execute("ALTER ROLE web SET statement_timeout = '5s'")
    op.execute("GRANT SELECT, INSERT ON documents TO tenants")
    op.execute("GRANT USAGE ON ALL SEQUENCES IN SCHEMA public TO tenants")
    op.execute("ALTER TABLE documents ENABLE ROW LEVEL SECURITY")
    op.execute("CREATE POLICY own ON documents TO tenants USING (tenant = current_setting('app.tenant'))")


def downgrade():
    op.drop_table("documents")
    op.execute("GRANT tenants TO CURRENT_USER")
    op.execute("DROP OWNED BY tenants")
    op.execute("DROP ROLE web, tenants")

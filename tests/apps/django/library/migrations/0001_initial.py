from django.contrib.postgres.operations import CreateExtension
from django.db import migrations, models


class Migration(migrations.Migration):
    operations = (
        CreateExtension("pg_trgm"),
        CreateExtension("pg_stat_statements"),
        CreateExtension("postgres_fdw"),
        migrations.CreateModel(
            "Loan",
            [
                ("id", models.BigAutoField(auto_created=True, primary_key=True)),
                ("title", models.CharField(max_length=100)),
                ("lent", models.DateTimeField()),
            ],
        ),
    )

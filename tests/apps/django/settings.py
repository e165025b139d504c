import os

import pymysql

pymysql.install_as_MySQLdb()

SECRET_KEY = "only for tests"
INSTALLED_APPS = ["django.contrib.auth", "django.contrib.contenttypes", "django.contrib.sessions", "library"]
DEFAULT_AUTO_FIELD = "django.db.models.BigAutoField"
TIME_ZONE = "Europe/Berlin"
DATABASES = {
    "default": {
        "ENGINE": f"django.db.backends.{os.environ['DIALECT']}",
        "NAME": "app",
        **{key: os.environ[key] for key in ["HOST", "PORT", "USER", "PASSWORD"]},
    }
}

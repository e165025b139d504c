"""Django gives each class to one of its parallel processes, with a copy of the database."""

from datetime import UTC, date, datetime

from django.contrib.auth.models import User
from django.db.models.functions import ExtractHour
from django.test import TestCase, TransactionTestCase

from .models import Loan


class TimeZones(TestCase):
    def test_a_date_is_the_local_one(self):
        Loan.objects.create(title="Late", lent=datetime(2026, 6, 1, 23, 30, tzinfo=UTC))
        found = Loan.objects.filter(lent__date=date(2026, 6, 2))
        self.assertEqual(list(found.values_list(ExtractHour("lent"), flat=True)), [1])


class Accounts(TransactionTestCase):
    def test_a_user_is_stored(self):
        User.objects.create(username="ann")
        self.assertEqual(User.objects.get().username, "ann")

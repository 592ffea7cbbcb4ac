"""The alert log: what people were told, and what they made of it.

``lifecycle`` has its rules, and ``frames`` turns its rows into pandas tables. The other modules load
SQLAlchemy: ``place`` finds the database, ``sql_tables`` declares it, ``log`` reads and writes it, and
``queue`` filters and pages it for the explorer.
"""

URL_VARIABLE = "ROBUSTDASK_ALERTS_URL"
FOLDER = "alerts"
STATUSES = ("open", "confirmed", "dismissed", "snoozed", "withdrawn")

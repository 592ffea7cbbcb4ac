"""The alert log: what people were told, and what they made of it.

``lifecycle`` has its rules and ``shown`` its form for users. The other modules load SQLAlchemy.
"""

URL_VARIABLE = "ROBUSTDASK_ALERTS_URL"
FOLDER = "alerts"
STATUSES = ("open", "confirmed", "dismissed", "snoozed", "withdrawn")

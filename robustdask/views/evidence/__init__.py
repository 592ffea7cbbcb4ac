"""What an analyst needs in order to judge an alert, and the state of the whole bank. Nothing here draws.

Start with ``evidence_reader``. It takes an account's balances from ``account_reader`` and compares them with
similar accounts in ``peers``. ``bank_overview`` counts the alerts of all accounts.
"""

from robustdask.views.evidence.bank_overview import BankOverview, summarise_bank
from robustdask.views.evidence.evidence_reader import Evidence, EvidenceReader
from robustdask.views.evidence.peers import Peers

__all__ = ["BankOverview", "Evidence", "EvidenceReader", "Peers", "summarise_bank"]

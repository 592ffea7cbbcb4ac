"""What an analyst needs in order to judge an alert, and the state of the whole bank. Nothing here draws."""

from robustdask.views.evidence.bank_overview import Bank, bank_state
from robustdask.views.evidence.event_kinds import pattern_label, patterns_of
from robustdask.views.evidence.gathering import Desk, Evidence
from robustdask.views.evidence.peers import Peers

__all__ = ["Bank", "Desk", "Evidence", "Peers", "bank_state", "pattern_label", "patterns_of"]

"""The numerical work of ``monitor``, which judges each *move*: a day's change in a balance.

Amounts are in *units* of the bank's median move, so that no currency changes a result.

- To score a day: ``census`` finds the moves that the whole bank shares, ``moves`` lists the others, and
  ``features`` describes them. ``network`` gives each its odds of being part of an incident, and
  ``calibration`` turns the odds into a score. ``patterns`` names what happened, and ``folding`` joins flagged
  days into incidents.
- To learn the network: ``learning`` gathers a sample's own moves and the incidents that ``planted_examples``
  makes. ``training`` chooses the batches, and ``gradient_descent`` takes the steps.
"""

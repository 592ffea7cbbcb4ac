"""Training RobNHAR's two networks. Nothing else in the package needs torch.

``train`` is the entry. It draws a sample with ``examples``, and fits it with ``networks``.
"""

from robustdask.methods.nhar_training.train import train_nhar

__all__ = ["train_nhar"]

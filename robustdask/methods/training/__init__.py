"""Training RobNHAR's two networks. Nothing else in the package needs torch."""

from robustdask.methods.training.train import train_nhar

__all__ = ["train_nhar"]

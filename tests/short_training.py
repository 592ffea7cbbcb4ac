"""Training networks briefly, for tests and examples that do not judge what is learnt."""

from robustdask.kernels.monitor import learning
from robustdask.methods.nhar_training import networks


def shorten_training(set_attribute=setattr):
    """Give ``monitor`` a tenth of its usual effort, and ``nhar`` epochs of two batches."""
    set_attribute(learning, "TRAINING_STEPS", learning.TRAINING_STEPS // 10)
    set_attribute(learning, "INCIDENTS_TRIED", learning.INCIDENTS_TRIED // 10)
    set_attribute(networks, "_EPOCH_EXAMPLES", 4096)
    set_attribute(networks, "_VALIDATION_EXAMPLES", 2048)

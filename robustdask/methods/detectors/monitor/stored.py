"""What ``monitor`` stores with a fit, and the columns that it adds to events."""

from robustdask.store.schema import Variable, declare

# The version of the features and rules that a stored network belongs to. A change to either needs a new
# number, and the old code kept for the old one, so that a stored run goes on scoring the same.
FEATURES_VERSION = 1

PREPARED = declare(
    Variable("features_version", (), "int32", "version of the features that the network takes"),
    Variable("fitted_days", (), "int32", "how many days were fitted"),
    Variable("calibrated", (), "uint8", "1 if scores come from the network; 0 if from the stated defaults"),
    Variable(
        "carried_is_still", (), "uint8", "1 if the feed lists an account only when it moves, as a ledger does"
    ),
    Variable(
        "unit",
        ("peer_group",),
        "float64",
        "median size of a move in each segment; the last is the whole bank",
    ),
    Variable(
        "score_table",
        ("peer_group", "log_odds"),
        "float64",
        "score at log odds from -16 to 32, for each segment",
    ),
    Variable(
        "fit_network",
        ("series",),
        "uint8",
        "the network that scores the fitted days; later days have network 0",
    ),
    Variable("weights", ("net", "net_input", "net_hidden"), "float32", "first layer of each network"),
    Variable("bias", ("net", "net_hidden"), "float32", "bias of that layer"),
    Variable(
        "heads",
        ("net", "net_hidden", "net_head"),
        "float32",
        "its second layer, which gives each pattern's log odds",
    ),
    Variable("head_bias", ("net", "net_head"), "float32", "bias of that layer"),
    Variable(
        "survey",
        ("fitted_day", "move_kind"),
        "int32",
        "moves of each kind on each day; the last counts open accounts",
    ),
)

EVENT_COLUMNS = declare(
    Variable("last_day", ("event",), "datetime64[s]", "latest day that added to the incident"),
    Variable("pattern", ("event",), "str", "what kind of incident it looks like"),
    Variable("reason", ("event",), "str", "what happened, in figures from the account's statement"),
    Variable(
        "held_back", ("event",), "int32", "how many other alerts the daily cap held back on its first day"
    ),
)

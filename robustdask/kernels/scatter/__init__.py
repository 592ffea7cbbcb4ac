"""COM, OGK, MRCD and FEAU. Start at ``estimators``."""

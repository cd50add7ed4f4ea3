"""Why a filter and its readings disagree, and the key that would mend it."""

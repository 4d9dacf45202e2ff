"""What the RTL and the models share: parameters, keys, word layouts and hashes."""

import flowsketch.support  # noqa: F401  (it redirects the modules that have moved)

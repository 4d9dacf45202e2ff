"""The cores, in Amaranth."""

import flowsketch.support  # noqa: F401  (it redirects the modules that have moved)

"""The command line, capture files and reports."""

import flowsketch.support  # noqa: F401  (it redirects the modules that have moved)

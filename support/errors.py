"""Failures that the user can act on. Each message is one sentence that names the cause."""


class FlowsketchError(Exception):
    """Reported without a traceback."""


class InputError(FlowsketchError, ValueError):
    """A bad parameter, option or file."""


class ToolError(FlowsketchError):
    """An outside tool is missing or has failed."""


class MismatchError(FlowsketchError):
    """The hardware has strayed so far from its model that the run cannot go on."""

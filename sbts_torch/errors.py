"""The errors and warnings of both packages."""


class InputError(ValueError):
    """Bad data or a bad argument. The message names the cause and the remedy."""


class SBTSWarning(UserWarning):
    """Base of this project's warnings."""


class ReachWarning(SBTSWarning):
    """Generated paths left the region that the training data covers."""


class ReplayWarning(SBTSWarning):
    """Generated paths mostly follow single training paths."""


class DataWarning(SBTSWarning):
    """A file was read, but something in it looks wrong."""

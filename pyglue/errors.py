"""The exceptions and the warning that users can meet."""


class PctlsynthError(Exception):
    """The root of all errors that pctlsynth raises on purpose."""


class InputError(PctlsynthError):
    """A model, formula, policy or option is wrong. The message names the place and the cause."""


class LimitError(PctlsynthError):
    """A size or time limit ended the work. The message names the limit and how to raise it."""


class InputWarning(UserWarning):
    """The input was usable, but had to be read in a way that its author should know of."""

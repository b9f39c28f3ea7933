"""The named warnings and errors. Bad input raises a plain ``ValueError``."""


class RsgbmWarning(UserWarning):
    """Base of every warning that the package gives."""


class EmbeddingWarning(RsgbmWarning):
    """A transition matrix has no valid generator, so the nearest one was used."""


class FitWarning(RsgbmWarning):
    """A fit is returned, but the data or the optimum gives a reason to doubt it."""


class SplitWarning(RsgbmWarning):
    """A jump in a price series looks like a split that was not adjusted for."""


class IdentificationWarning(RsgbmWarning):
    """The quotes do not determine the parameters that were calibrated to them."""


class AccuracyWarning(RsgbmWarning):
    """A number, or its standard error, may be less accurate than documented."""


class FitError(ValueError):
    """No sound fit exists for these returns and this number of regimes."""

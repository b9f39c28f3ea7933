"""The named warnings and errors. Bad input raises a plain ``ValueError``."""


class RsgbmWarning(UserWarning):
    """Base of every warning that the package gives."""


class EmbeddingWarning(RsgbmWarning):
    """A transition matrix has no valid generator, so the nearest one was used."""


class FitWarning(RsgbmWarning):
    """A fit is returned, but the data or the optimum gives a reason to doubt it."""


class SplitWarning(RsgbmWarning):
    """A jump in a price series looks like a split that was not adjusted for."""


class GapWarning(RsgbmWarning):
    """Dates are missing from a price series, so that one return covers many periods."""


class ColumnWarning(RsgbmWarning):
    """The column that was read from a file may not be the one that was meant."""


class UnitsWarning(RsgbmWarning):
    """A rate, yield or volatility looks like a percentage, where a decimal is expected."""


class IdentificationWarning(RsgbmWarning):
    """The quotes do not determine the parameters that were calibrated to them."""


class AccuracyWarning(RsgbmWarning):
    """A number, or its standard error, may be less accurate than documented."""


class FitError(ValueError):
    """No sound fit exists for these returns and this number of regimes."""

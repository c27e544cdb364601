"""Why a sample has no estimate."""

from enum import IntEnum


class Status(IntEnum):
    """The outcome for one sample. Anything but `CONVERGED` comes with NaN estimates; `.message` says what to try.

    >>> jaxev.Status(int(jaxev.fit([4.1, 3.9, 4.6, 3.7, 4.0, 5.2], method="gml").status)).name
    'CONVERGED'
    """

    CONVERGED = 0
    NO_DATA = 1
    TOO_FEW_VALUES = 2
    NO_SPREAD = 3
    INFINITE_VALUES = 4
    SHAPE_TO_MINUS_ONE = 5
    SHAPE_RAN_AWAY = 6
    NO_ROOT = 7
    OUT_OF_STEPS = 8
    SCALE_TO_ZERO = 9
    INFEASIBLE = 10
    COLLINEAR_COVARIATES = 11
    NO_INTERVAL = 12

    @property
    def message(self) -> str:
        return _MESSAGES[self]


_PENALISE = "try a penalised method such as gml"
_MESSAGES = {
    Status.CONVERGED: "converged",
    Status.NO_DATA: "there are no values to fit: all are missing, or none is above the threshold",
    Status.TOO_FEW_VALUES: "too few values: a fit needs three, more with trimming or covariates",
    Status.NO_SPREAD: "the values have no spread, so no scale can be estimated",
    Status.INFINITE_VALUES: "there are infinite values; replace them by NaN if they mean missing",
    Status.SHAPE_TO_MINUS_ONE: f"the likelihood has no maximum, as the shape ran to -1; {_PENALISE}",
    Status.SHAPE_RAN_AWAY: f"no estimate exists, as the shape ran away upward; {_PENALISE}",
    Status.NO_ROOT: "the method's equations have no root for this sample; try another method",
    Status.OUT_OF_STEPS: f"the search ran out of steps before it found an optimum; {_PENALISE}",
    Status.SCALE_TO_ZERO: "no estimate exists, as the scale ran to zero, which many tied values cause; try lmom",
    Status.INFEASIBLE: "the fixed parameters or the penalty rule out the data; free a parameter or relax the penalty",
    Status.COLLINEAR_COVARIATES: "a covariate is constant or collinear over this sample's rows; drop it",
    Status.NO_INTERVAL: "the fit converged, but its interval could not be found; try another kind of interval",
}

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
    INVALID_DATA = 13

    @property
    def message(self) -> str:
        return explain(self)


def explain(status: Status, minima: bool = False) -> str:
    """gml's prior is for floods. It would give low flows, whose tail is bounded, a tail that runs below zero."""
    remedy = "try lmom" if minima else "try a penalised method such as gml, made for floods and rain, or lmom"
    return _MESSAGES[status].format(remedy=remedy)


_MESSAGES = {
    Status.CONVERGED: "converged",
    Status.NO_DATA: "there are no values to fit: all are missing, or none is above the threshold",
    Status.TOO_FEW_VALUES: "too few values: a fit needs three, more with trimming or covariates",
    Status.NO_SPREAD: "the values have no spread, so no scale can be estimated",
    Status.INFINITE_VALUES: "there are infinite values; replace them by NaN if they mean missing",
    Status.SHAPE_TO_MINUS_ONE: "the likelihood has no maximum, as the shape ran to -1; {remedy}",
    Status.SHAPE_RAN_AWAY: "no estimate exists, as the shape ran away upward; {remedy}",
    Status.NO_ROOT: "the method's equations have no root for this sample; try another method",
    Status.OUT_OF_STEPS: "the search ran out of steps before it found an optimum; {remedy}",
    Status.SCALE_TO_ZERO: "no estimate exists, as the scale ran to zero, which many tied values cause; try lmom",
    Status.INFEASIBLE: "the fixed parameters or the penalty rule out the data; free a parameter or relax the penalty",
    Status.COLLINEAR_COVARIATES: "a covariate is constant or collinear over this sample's rows; drop it",
    Status.NO_INTERVAL: "the fit converged, but its interval could not be found; try another kind of interval",
    Status.INVALID_DATA: "a count, an end or a length is impossible; build the data outside jit to see which",
}

"""Covariates from formulas."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxev.estimators.fitting import fit_quietly, warn_of_failures
from jaxev.estimators.method import Method
from jaxev.estimators.result import Fit


class Formulas:
    """The parameters' formulas, with what their transforms learnt from the data, such as a centre or a knot."""

    def __init__(self, formulas: dict[str, str], frame: pd.DataFrame) -> None:
        import formulaic

        self.specs, self.columns, self.variables = {}, {}, set()
        for name, text in formulas.items():
            try:
                formula = formulaic.Formula(text)
                if not isinstance(formula, formulaic.SimpleFormula) or "1" not in map(str, formula):
                    raise ValueError('write only the terms, as in "year + soi"; the intercept is always there')
                # formulaic drops incomplete rows in silence. They come back as NaN, for fit to count.
                used = [column for column in frame if re.search(rf"(?<![\w.]){re.escape(str(column))}(?![\w(.])", text)]
                matrix = formula.get_model_matrix(frame.dropna(subset=used), context={})
            except (formulaic.errors.FormulaicError, SyntaxError, ValueError) as error:
                cause, columns = str(error).splitlines()[0], ", ".join(map(str, frame))
                raise ValueError(
                    f"cannot use the {name} formula {text!r} with the columns {columns}: {cause}"
                ) from None
            if matrix.shape[1] > 1:
                self.specs[name] = matrix.model_spec
                self.variables |= set(map(str, matrix.model_spec.variables_by_source["data"]))
                self.columns[name] = pd.DataFrame(matrix).drop(columns="Intercept").reindex(frame.index)

    def evaluate(self, variables: Any) -> dict[str, np.ndarray]:
        """The covariates at given values of the variables."""
        needed = sorted(self.variables)
        if not isinstance(variables, Mapping | pd.DataFrame) or not set(needed) <= set(variables):
            raise ValueError(f"give a value for each variable of the formulas: {', '.join(needed)}")
        arrays = np.broadcast_arrays(*(np.asarray(variables[name]) for name in needed))
        frame = pd.DataFrame({name: a.ravel() for name, a in zip(needed, arrays, strict=True)})
        result = {}
        for name, spec in self.specs.items():
            for factor, (kind, state) in spec.encoder_state.items():
                if kind.value == "categorical":
                    for variable in spec.factor_variables[factor] & set(needed):
                        if (
                            factor in (variable, f"C({variable})")
                            and not frame[variable].isin(state["categories"]).all()
                        ):
                            raise ValueError(f"{variable} must be one of the fitted {list(state['categories'])}")
            matrix = spec.get_model_matrix(frame, context={}, na_action="raise")
            result[name] = np.asarray(matrix, float)[:, 1:].reshape(*arrays[0].shape, -1)
        return result


def fit_formula(
    frame: pd.DataFrame,
    response: Any,
    *,
    loc: str | None = None,
    scale: str | None = None,
    shape: str | None = None,
    family: str = "gev",
    method: str | Method = "mle",
    minima: bool = False,
) -> Fit:
    """`fit` with covariates from formulas over a frame's columns, such as `loc="year + soi"`.

    `response` is a column's name, or data for `fit` with one row for each of the frame's. A formula is evaluated as
    Python, so never take one from a source that you do not trust. `Fit.at` then takes the variables by name.

    >>> frame = jaxev.example("portpirie").to_frame()
    >>> fit = jaxev.fit_formula(frame, "value", loc="year")
    >>> round(float(fit.at({"year": 1987}).return_level(100)), 2)
    4.68
    """
    result = fit_formula_quietly(frame, response, {"loc": loc, "scale": scale, "shape": shape}, family, method, minima)
    warn_of_failures(result.status)
    return result


def fit_formula_quietly(
    frame: pd.DataFrame, response: Any, formulas: dict[str, str | None], family: str, method: Any, minima: bool
) -> Fit:
    if not isinstance(frame, pd.DataFrame):
        raise ValueError("fit_formula needs a pandas data frame; a record gives one by .to_frame()")
    if isinstance(response, str) and response not in frame:
        raise ValueError(f"there is no column {response!r}; the columns are {', '.join(map(str, frame))}")
    design = Formulas({name: text for name, text in formulas.items() if text is not None}, frame.reset_index(drop=True))
    x = frame[response] if isinstance(response, str) else response
    result = fit_quietly(x, family, method, covariates=design.columns, minima=minima)
    return result._replace(_formula=design if design.specs else None)

"""The words for intervals and fits that went wrong, and how the JSON tells them apart."""

import numpy as np
import pytest

import jaxev
from jaxev.analysis.cautions import add_cautions
from jaxev.analysis.export import fit_document
from jaxev.analysis.extremes import History, take_extremes
from jaxev.analysis.results import Level, analyse_subject
from jaxev.analysis.subject import Subject
from jaxev.report.tables import levels_table


@pytest.fixture
def analysis():
    subject = Subject(take_extremes(jaxev.example("portpirie"), False, {}, History()))
    return analyse_subject(subject, "mle", [100.0], "auto", 0.95, 0)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"levels": [Level(100, 5, 1, 4, np.inf)]}, "the data set no upper limit"),
        ({"levels": [Level(100, 5, 1, np.nan, np.nan)]}, "No rstar interval was found for 100 years"),
        ({"levels": [Level(100, 5, 1, 3, 4)]}, "does not hold its own estimate"),
        ({"levels": [Level(100, -1, 1, -2, 4)]}, "is negative"),
        ({"levels": [Level(300, 5, 1, 4, 6)]}, "Long extrapolation"),
        ({"params": {"loc": 4, "scale": 1, "shape": -0.7}}, "Implausible shape"),
        ({"n_outside_support": 2}, "2 observed values impossible"),
        ({"n_failed": 130}, "130 of 1,000 bootstrap refits failed"),
        ({"n_divergent": 3}, "3 divergent steps"),
        ({"n_dropped": 1}, "missing covariate"),
    ],
)
def test_each_fault_has_one_warning(analysis, change, said):
    vars(analysis.results[0]).update(change)
    add_cautions(analysis)
    (warning,) = analysis.results[0].warnings
    assert said in warning


def test_an_unbounded_end_is_told_from_a_missing_one(analysis):
    analysis.results[0].levels = [Level(50, 5, 1, 4, np.inf), Level(100, 5, 1, np.nan, np.nan)]
    assert [level["unbounded"] for level in fit_document(analysis)["return_levels"]] == [["upper"], []]
    assert levels_table(analysis.results[0]).upper.tolist() == ["unbounded", "-"]

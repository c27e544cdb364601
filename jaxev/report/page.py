"""The reports: each one HTML page that needs no network and no script.

`command` is what the user typed, for the page to say how it can be made again.
"""

from typing import Any

import jax
import jinja2

from jaxev import __version__
from jaxev.analysis import text
from jaxev.analysis.comparison import Comparison
from jaxev.analysis.results import Analysis
from jaxev.analysis.review import review
from jaxev.inference.promise import PRIOR
from jaxev.report import figures, tables


def page(template: str, command: str, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxev.report", "pages"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: text.printable(value) if type(value) is str else value,
    )
    environment.globals |= {"tables": tables, "text": text}
    versions = {"jaxev": __version__, "jax": jax.__version__}
    return environment.get_template(f"{template}.html").render(command=command, versions=versions, **values)


def about(analysis: Analysis | Comparison) -> dict[str, Any]:
    subject = analysis.subject
    return {"subject": subject, "name": subject.record.name, "units": subject.record.units, "analysis": analysis}


def fit_page(analysis: Analysis, command: str) -> str:
    """It makes the checks that cost further fits, which add to the analysis's warnings."""
    found = review(analysis)
    images = {
        "lead": figures.lead_figure(found),
        "trends": figures.trend_figures(found),
        "checks": figures.check_figures(found),
        "methods": figures.methods_figure(found),
    }
    return page(
        "fit", command, **about(analysis), **images, found=found, result=analysis.results[0], about_the_prior=PRIOR
    )

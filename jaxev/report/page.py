"""The report: one HTML page that needs no network and no script."""

from importlib.resources import files

import jax
import jinja2

from jaxev import __version__
from jaxev.analysis import text
from jaxev.analysis.review import Review
from jaxev.inference.promise import PRIOR
from jaxev.report import figures, tables


def render_page(found: Review, command: str) -> str:
    """`command` is what the user typed, for the page to say how it can be made again."""
    analysis, (result,) = found.analysis, found.analysis.results
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: text.printable(value) if type(value) is str else value,
    )
    template = environment.from_string((files("jaxev.report") / "page.html").read_text(encoding="utf-8"))
    return template.render(
        found=found,
        analysis=analysis,
        subject=analysis.subject,
        result=result,
        tables=tables,
        text=text,
        about_the_prior=PRIOR,
        lead=figures.lead_figure(found),
        checks=figures.check_figures(found),
        methods=figures.methods_figure(found),
        command=command,
        versions={"jaxev": __version__, "jax": jax.__version__},
    )

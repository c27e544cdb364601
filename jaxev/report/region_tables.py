"""The tables of a regional analysis, with their titles and captions."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxev.analysis.regional import RegionalAnalysis
from jaxev.analysis.text import decimals, number, percent
from jaxev.distributions import FAMILIES
from jaxev.inference.ratios import WITH_CURVES
from jaxev.procedures.regions.doubts import ACCEPTABLE_Z, verdict


def sections(analysis: RegionalAnalysis) -> Iterator[tuple[str, str, pd.DataFrame]]:
    region, sites = analysis.region, analysis.sites()
    (t, t3, t4), measures = np.asarray(region.ratios), region.heterogeneity.tolist()
    yield (
        "Sites",
        f"L-moments and discordancy D, whose critical value is {float(region.critical_discordancy):.2f}. The region has"
        f" t = {t:.4f}, t3 = {t3:.4f} and t4 = {t4:.4f}",
        pd.DataFrame(
            {"site": site["name"], "n": str(site["n_obs"]), "mean": number(site["mean"])}
            | {name: decimals(site[name], 4) for name in ("t", "t3", "t4")}
            | {"D": decimals(site["discordancy"], 2)}
            | {"remark": site["status"].name.lower() if site["status"] else "discordant" * site["discordant"]}
            for site in sites
        ),
    )
    yield (
        "Heterogeneity",
        f"Heterogeneity, against {analysis.regions:,} simulated regions: by H1 it is {verdict(measures[0])}",
        pd.DataFrame([{f"H{j}": decimals(h, 2) for j, h in enumerate(measures, 1)}]),
    )
    yield (
        "Families",
        f"Goodness of fit, acceptable where Z is within {ACCEPTABLE_Z} of 0",
        pd.DataFrame(
            {"family": f"{name} ({FAMILIES[name]._law.title})", "Z": decimals(z := float(region.z[name]), 2)}
            | {"remark": ", ".join(["acceptable"] * (abs(z) <= ACCEPTABLE_Z) + ["used"] * (name == region.family))}
            for name in WITH_CURVES
        ),
    )
    params = ", ".join(f"{name} {float(value):.4f}" for name, value in region.params._asdict().items())
    why = "as chosen" if analysis.chosen else "the least |Z|"
    bounds = f"{percent(analysis.level)} bounds by simulation"
    bounds += f", for a correlation of {analysis.correlation:g}" if analysis.correlation else ", for independent sites"
    yield (
        "Growth curve",
        f"Growth curve: {analysis.law.title} ({why}; {params}), with {bounds}",
        pd.DataFrame(
            {
                "years": f"{period:.10g}",
                "growth": decimals(estimate, 3),
                "lower": decimals(lower, 3),
                "upper": decimals(upper, 3),
                "rmse": decimals(se, 3),
            }
            for period, estimate, se, lower, upper in analysis.growth
        ),
    )
    rows = []
    for site, levels in zip(sites, analysis.levels, strict=True):
        row, spread = {"site": site["name"]}, site["mean"] * t
        for level in levels:
            estimate, lower, upper = (number(a, beside=spread) for a in (level.estimate, level.lower, level.upper))
            row[f"{level.period:.10g}-year"] = estimate if np.isnan(level.lower) else f"{estimate} ({lower}, {upper})"
        rows.append(row)
    yield "Design levels", f"Return levels, each a site's mean times the growth, with {bounds}", pd.DataFrame(rows)

"""Wall time of each reproduction on one core, with compilation, and the peak memory of a long study."""

import json

import jax

import jaxev
from benchmarks.harness import Row, duration, isolated, peak_gigabytes, python, row

PAPERS = ("martins-stedinger", "coles-dixon", "lee-shin-park", "fischer-fried-schumann", "oztekin")


def memory() -> float:
    frame = jaxev.simulate(jaxev.GEV(0, 1, 0.1), 25, "lmom", 10_000_000, jax.random.key(0)).to_frame()
    assert frame["median_bias"].notna().all()
    return peak_gigabytes()


def reproduction(paper: str) -> Row:
    seconds, printed = python("-m", "jaxev", "reproduce", paper, "--json", "--no-cache")
    checked = [c for c in json.loads(printed)["cells"] if not (c["caveat"] or c["site"] or c["verdict"] == "unchecked")]
    agreed = sum(cell["verdict"] == "reproduces" for cell in checked)
    note = f"{agreed} of {len(checked)} simulated cells with no caveat reproduce" if checked else ""
    return row(f"reproduce {paper}, with compilation", duration(seconds), note)


def run() -> list[Row]:
    peak = isolated(memory, cores=2)
    return [
        *(isolated(reproduction, paper) for paper in PAPERS),
        row("peak memory, ten million replicates of lmom", f"{peak:.2f} GB"),
    ]

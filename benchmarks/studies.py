"""Each reproduction on one core, with an empty cache and then again, and the peak memory of a long study."""

import json
import tempfile

import jax

import jaxev
from benchmarks.harness import Row, duration, isolated, peak_gigabytes, python

PAPERS = ("martins-stedinger", "coles-dixon", "lee-shin-park", "fischer-fried-schumann", "oztekin")


def memory() -> float:
    frame = jaxev.simulate(jaxev.GEV(0, 1, 0.1), 25, "lmom", 10_000_000, jax.random.key(0)).to_frame()
    assert frame["median_bias"].notna().all()
    return peak_gigabytes()


def reproduction(paper: str) -> Row:
    with tempfile.TemporaryDirectory() as cache:
        (first, printed), (later, _) = (
            python("-m", "jaxev", "reproduce", paper, "--json", cores=1, cache=cache) for _ in range(2)
        )
    checked = [c for c in json.loads(printed)["cells"] if not (c["caveat"] or c["site"] or c["verdict"] == "unchecked")]
    agreed = sum(cell["verdict"] == "reproduces" for cell in checked)
    note = f"{agreed} of {len(checked)} simulated cells with no caveat reproduce" if checked else ""
    return _row(f"reproduce {paper}", duration(first), duration(later), note)


def _row(*cells: str) -> Row:
    return dict(zip(("case", "empty cache", "a later process", "result"), cells, strict=True))


def run() -> list[Row]:
    peak = isolated(memory, cores=2)
    return [*map(reproduction, PAPERS), _row("peak memory, ten million replicates of lmom", "", "", f"{peak:.2f} GB")]

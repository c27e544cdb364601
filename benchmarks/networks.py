"""`jaxev fit --report` on 200 stations of 30 to 90 years beside one, in new processes on one core with a warm cache."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.harness import Row, duration, python, row

STATIONS = 200


def run() -> list[Row]:
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        frames, page = {}, Path(folder, "page.html")
        for i, n in enumerate(rng.integers(30, 91, STATIONS)):
            flows = rng.lognormal(5, 1) * stats.genextreme(-0.1, 1, 0.3).rvs(n, rng)
            frames[f"gauge {i}"] = pd.DataFrame({"flow": flows.round(2)}, pd.RangeIndex(2020 - n, 2020, name="year"))
            frames[f"gauge {i}"].to_csv(f"{folder}/{i}.csv")
        pd.concat(frames, names=["station"]).to_csv(f"{folder}/all.csv")

        def report(*words: str) -> float:
            command = ("-m", "jaxev", "fit", *words, "--report", str(page))
            return min(python(*command, cores=1, cache=f"{folder}/cache")[0] for _ in range(2))

        rows, files = [], [f"{folder}/{i}.csv" for i in range(STATIONS)]
        for case, words in {"in one file": [f"{folder}/all.csv", "--by", "station"], "in a file each": files}.items():
            one, many = report(files[0]), report(*words)
            ours = f"{duration(many)}, {page.stat().st_size / 1e6:.1f} MB"
            rows.append(row(f"{STATIONS} stations {case}", ours, f"one station {duration(one)}", f"{many / one:.1f}"))
    return rows

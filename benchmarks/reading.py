"""Time and peak memory of reading ten million dated rows, beside pandas.read_csv, and how the time scales."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import jaxev.records
from benchmarks.harness import Row, duration, isolated, peak_gigabytes, row

ROWS, COLUMNS = 10_000_000, 25_000


def write_series(path: Path, rows: int) -> None:
    random = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("time,flow\n")
        for start in range(0, rows, 100_000):
            steps = np.arange(start, min(start + 100_000, rows))
            times = (np.datetime64("1925-01-01T00:00:00") + steps * np.timedelta64(5, "m")).astype(str).tolist()
            flows = random.gamma(2, 40, len(steps)).tolist()
            file.writelines(f"{time},{flow:.3f}\n" for time, flow in zip(times, flows, strict=True))


def measure(path: str, ours: bool) -> tuple[float, float, float]:
    start = time.perf_counter()
    values = jaxev.records.read(path).values if ours else pd.read_csv(path, parse_dates=["time"])["flow"]
    return time.perf_counter() - start, peak_gigabytes(), float(values.sum())


def write_wide(path: Path, columns: int) -> None:
    values = np.random.default_rng(0).gumbel(100, 30, (30, columns)).round(1)
    pd.DataFrame(values, pd.Index(range(1991, 2021), name="year")).add_prefix("site").to_csv(path)


def measure_wide(path: str) -> float:
    start = time.perf_counter()
    jaxev.records.read(path, wide=True)
    return time.perf_counter() - start


def run() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "series.csv"
        write_series(path, ROWS)
        ours, peer = isolated(measure, str(path), True), isolated(measure, str(path), False)
        write_series(path, ROWS // 10)
        fewer_rows, by_width = isolated(measure, str(path), True)[0], []
        for columns in (COLUMNS, COLUMNS // 10):
            write_wide(path, columns)
            by_width.append(isolated(measure_wide, str(path)))
    wide, narrow = by_width
    np.testing.assert_allclose(ours[2], peer[2], rtol=1e-10)
    return [
        row(
            f"{ROWS:,} dated rows",
            duration(ours[0]),
            f"pandas.read_csv {duration(peer[0])}",
            f"{ours[0] / peer[0]:.1f}",
        ),
        row("peak memory", f"{ours[1]:.2f} GB", f"pandas.read_csv {peer[1]:.2f} GB", f"{ours[1] / peer[1]:.1f}"),
        row(
            "the same rows", duration(ours[0]), f"a tenth of them {duration(fewer_rows)}", f"{ours[0] / fewer_rows:.1f}"
        ),
        row(f"{COLUMNS:,} columns", duration(wide), f"a tenth of them {duration(narrow)}", f"{wide / narrow:.1f}"),
    ]

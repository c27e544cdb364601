"""Time and peak memory of reading ten million dated rows, beside pandas.read_csv. Each runs in its own process."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

ROWS = 10_000_000

# VmHWM belongs to this process alone; ru_maxrss would include the parent's memory at the time of the fork.
MEASURE = """
import re, sys, time
{setup}
start = time.perf_counter()
values = {call}
seconds = time.perf_counter() - start
kilobytes = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(seconds, int(kilobytes) * 1024, values.sum())
"""
OURS = MEASURE.format(setup="from jaxev.records import read", call="read(sys.argv[1]).values")
PANDAS = MEASURE.format(setup="import pandas", call="pandas.read_csv(sys.argv[1], parse_dates=['time'])['flow']")


def write_series(path: Path, rows: int) -> None:
    random = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("time,flow\n")
        for start in range(0, rows, 100_000):
            steps = np.arange(start, min(start + 100_000, rows))
            times = (np.datetime64("1925-01-01T00:00:00") + steps * np.timedelta64(5, "m")).astype(str).tolist()
            flows = random.gamma(2, 40, len(steps)).tolist()
            file.writelines(f"{time},{flow:.3f}\n" for time, flow in zip(times, flows, strict=True))


def measure(code: str, path: Path) -> list[float]:
    result = subprocess.run([sys.executable, "-c", code, path], stdout=subprocess.PIPE, text=True, check=True)
    return [float(word) for word in result.stdout.split()]


def run(rows: int = ROWS) -> list[dict]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "series.csv"
        write_series(path, rows)
        ours, baseline = measure(OURS, path), measure(PANDAS, path)
    np.testing.assert_allclose(ours[2], baseline[2], rtol=1e-10)
    return [
        {
            "case": f"Read {rows:,} dated rows: {quantity}",
            "ours": f"{ours[index] / size:.2f} {unit}",
            "baseline": f"{baseline[index] / size:.2f} {unit} (pandas.read_csv)",
            "ratio": f"{ours[index] / baseline[index]:.2f}x the {quantity}",
        }
        for index, (quantity, size, unit) in enumerate([("time", 1, "s"), ("peak memory", 1e9, "GB")])
    ]


if __name__ == "__main__":
    for row in run():
        print(" | ".join(row.values()))

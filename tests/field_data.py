"""Small made-up recordings of a metered ramp."""

import numpy as np
import pandas as pd

from spillback.runs.field.data.join import read_site_data
from spillback.runs.field.site import read_site

SITE = """
name = "ramp"
length_m = 300
lanes = 2
{keys}
[columns]
time = {time}
entry_count = ["in_1", "in_2"]
mid_occupancy = ["occ_1", "occ_2"]
exit_count = "out"
meter_rate = "rate"
truth = "on_ramp"
"""


def ramp_data(days=1, rows=30, start="2024-05-13 16:00", seed=0):
    """A queue behind a meter. The exit loop counts 15% too many, and occupancy is noisy."""
    random, table = np.random.default_rng(seed), []
    for day in range(days):
        queue = 0
        for minute in range(rows):
            rate = 1200 if minute % 20 == 0 else 720
            arrivals = random.poisson(5.7 + 1.5 * np.sin(minute / 5 + day), 2)
            served = min(queue + arrivals.sum(), rate // 60)
            queue += arrivals.sum() - served
            occupancy = (4 + queue * random.uniform(0.5, 1.2, 2)).round(1)
            time = pd.Timestamp(start) + pd.Timedelta(days=day, minutes=minute)
            table.append([time, *arrivals, *occupancy, round(1.15 * served), rate, queue + 3])
    columns = ["time", "in_1", "in_2", "occ_1", "occ_2", "out", "rate", "on_ramp"]
    return pd.DataFrame(table, columns=columns)


def write_site(folder, keys="", time='"time"'):
    path = folder / "site.toml"
    path.write_text(SITE.format(keys=keys, time=time), encoding="utf-8")
    return path


def long_layout(table):
    """A row for each detector and interval, and a site file's text for that."""
    lanes = {"E 1": ("in_1", "occ_1"), "E 2": ("in_2", "occ_2"), "X": ("out", None)}
    parts = [
        table[["time", "rate"]].assign(id=name, n=table[count], occ=table.get(occupancy))
        for name, (count, occupancy) in lanes.items()
    ]
    site = SITE.format(keys="", time='"time"\ndetector = "id"')
    for name, (count, occupancy) in lanes.items():
        site = site.replace(f'"{count}"', f'"n @ {name}"')
        site = site.replace(f'"{occupancy}"', f'"occ @ {name}"')
    return pd.concat(parts).sort_values("time", kind="stable"), site


def write_data(folder, *tables):
    """Each table is a DataFrame, or a file's text or bytes."""
    paths = [folder / f"data {index}, é.csv" for index in range(len(tables))]
    for path, table in zip(paths, tables, strict=True):
        content = table.to_csv(index=False) if isinstance(table, pd.DataFrame) else table
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return paths


def read_data(folder, *tables, **site):
    return read_site_data(read_site(write_site(folder, **site)), write_data(folder, *tables))


def as_table(read):
    return pd.DataFrame({"time_s": read.time_s, "at": read.timestamps} | read.values)


def repairs_of(read):
    return {key: count for key, count in read.repairs.items() if count and key != "rows_read"}

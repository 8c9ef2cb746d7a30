"""Tides by utide, for the tests to hold ours against. Prints levels, one on each line.

fit LEVELS.csv LATITUDE TIMES.csv    fits the first table, and predicts at the times of the second
sum CONSTITUENTS.json LATITUDE TIMES.csv    predicts from a list of names, amplitudes and phases
"""

import csv
import json
import sys

import numpy as np
import utide
from utide.utilities import Bunch


def read(path: str) -> tuple[np.ndarray, np.ndarray]:
    with open(path) as file:
        rows = list(csv.reader(file))[1:]
    times = np.array([row[0].rstrip("Z") for row in rows], dtype="datetime64[s]")
    return times, np.array([float(row[1] or "nan") for row in rows])


def given(path: str, latitude: float, times: np.ndarray) -> Bunch:
    """A solution of utide's own, with these constituents put in place of what it found."""
    with open(path) as file:
        wanted = {one["name"]: one for one in json.load(file)}
    noise = np.sin(np.arange(len(times)))
    solution = utide.solve(
        times,
        noise,
        lat=latitude,
        constit=list(wanted),
        trend=False,
        conf_int="none",
        verbose=False,
    )
    solution.A = np.array([wanted[name]["amplitude"] for name in solution.name])
    solution.g = np.array([wanted[name]["phase"] for name in solution.name])
    solution.mean = 0.0
    return solution


def main(job: str, source: str, latitude: str, table: str) -> None:
    times, _ = read(table)
    if job == "fit":
        solution = utide.solve(
            *read(source), lat=float(latitude), trend=False, conf_int="none", verbose=False
        )
    else:
        solution = given(source, float(latitude), times)
    for level in utide.reconstruct(times, solution, min_SNR=0, verbose=False).h:
        print(level)


if __name__ == "__main__":
    main(*sys.argv[1:])

"""Times utide on a table of levels, and holds its prediction against a second table.

Only the two calls are timed. They leave out the trend and the confidence intervals, which tidelab has not either.
"""

import json
import sys
import time

import numpy as np
import pandas as pd
import utide  # type: ignore[import-untyped]

SAN_FRANCISCO = 37.8


def main(levels: str, ours: str) -> None:
    table = pd.read_csv(levels)
    times = pd.to_datetime(table["time"]).dt.tz_localize(None).to_numpy()
    began = time.process_time()
    solution = utide.solve(
        times,
        table["level_m"].to_numpy(),
        lat=SAN_FRANCISCO,
        trend=False,
        conf_int="none",
        verbose=False,
    )
    solved = time.process_time()
    predicted = utide.reconstruct(times, solution, min_SNR=0, verbose=False).h
    ended = time.process_time()
    difference = float(np.std(predicted - pd.read_csv(ours)["level_m"].to_numpy()))
    print(
        json.dumps(
            {"cpu": solved - began, "reconstruct": ended - solved, "difference_m": difference}
        )
    )


if __name__ == "__main__":
    main(*sys.argv[1:])

"""The sums of `tidelab compare` in pandas and NumPy, for the link in src/linux/reading.rs.

It has less to do: the tide comes as a table, the earth is flat, and it does not allow for weak packets that were lost.
Each figure is printed under the JSON pointer that it has in `compare --json`.
"""

import json
import sys
import time

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.float64]

POWER_DBM = 14.0
WAVELENGTH = 299_792_458 / 868e6
DISTANCE, QUAY, BUOY = 110.9928, 6.0, 3.0
SEA = complex(71.5, -60 * WAVELENGTH * 4.951)


def spreading(length: Floats | float) -> Floats:
    return np.asarray(POWER_DBM - 20 * np.log10(4 * np.pi * length / WAVELENGTH))


def predictions(height: Floats) -> dict[str, Floats]:
    direct, reflected = np.hypot(DISTANCE, height - BUOY), np.hypot(DISTANCE, height + BUOY)
    sine = (height + BUOY) / reflected
    root = np.sqrt(SEA - 1 + sine**2)
    fresnel = (SEA * sine - root) / (SEA * sine + root)
    field = 1 + fresnel * direct / reflected * np.exp(
        -2j * np.pi / WAVELENGTH * (reflected - direct)
    )
    simple = np.maximum(
        (2 * np.sin(2 * np.pi * BUOY / (WAVELENGTH * DISTANCE) * height)) ** 2, 1e-10
    )
    free = spreading(direct)
    return {
        "free-space": free,
        "two-ray-simple": spreading(DISTANCE) + 10 * np.log10(simple),
        "two-ray": free + 20 * np.log10(np.abs(field)),
    }


def score(link: pd.DataFrame, times: Floats, levels: Floats) -> dict[str, float]:
    heard = link.dropna(subset="rssi_dbm")
    rssi = heard["rssi_dbm"].to_numpy()
    scores = {
        "/sent": len(link),
        "/received": len(heard),
        "/mean_rssi_dbm": float(rssi.mean()),
        "/mean_snr_db": float(heard["snr_db"].mean()),
    }
    for model, predicted in predictions(
        QUAY - np.interp(heard["time_us"].to_numpy(), times, levels)
    ).items():
        error = rssi - predicted
        scores[f"/models/{model}/bias_db"] = float(error.mean())
        scores[f"/models/{model}/rmse_db"] = float(np.sqrt(error @ error / len(error)))
        if predicted.std() > 0.01:
            scores[f"/models/{model}/correlation"] = float(np.corrcoef(rssi, predicted)[0, 1])
    return scores


def main(packets: str, levels: str) -> None:
    began = time.process_time()
    tide = pd.read_csv(levels)
    times = np.asarray(
        pd.to_datetime(tide["time"]).dt.as_unit("us").astype("int64"), dtype=np.float64
    )
    links = [
        score(link, times, tide["level_m"].to_numpy())
        for _, link in pd.read_csv(packets).groupby("tx")
    ]
    print(json.dumps({"cpu": time.process_time() - began, "links": links}))


if __name__ == "__main__":
    main(*sys.argv[1:])

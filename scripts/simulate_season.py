"""Write a simulated season of tips for the seven ATCA antennas in four bands.

Usage: python scripts/simulate_season.py [FOLDER [WEEKS]]. The band's values are those of Table 2 of Sinclair &
Gough 1991; the differences between antennas, the weather and the receivers' slow ageing are made up.
"""

import datetime
import sys
from pathlib import Path

import numpy as np
from simulate_examples import BANDS, CONFIGS, T_CMB, Writer

ANTENNAS = [f"ca0{number}" for number in range(1, 8)]
AGEING = 0.02  # K a day
WEEKS = 4


def main(folder: Path, weeks: int = WEEKS) -> None:
    write, elevation = Writer(folder), np.array([88.0, 70, 55, 45, 37, 31, 26, 22, 19, 17, 15])
    days = [datetime.date(2024, 3, 4) + datetime.timedelta(weeks=week) for week in range(weeks)]
    t_air, wetness = 25 + write.noise("air", 4, weeks), np.exp(write.noise("wet", 0.1, weeks))
    write.table(
        "weather.csv",
        "t_atm is 14 K below the air",
        {"date": days, "t_air [deg_C]": np.round(t_air + write.noise("read", 1, weeks), 1)},
    )
    diodes: dict[str, list[object]] = {
        "antenna": [],
        "band": [],
        "p_on [uW]": [],
        "p_off [uW]": [],
        "t_sys [K]": [],
    }
    for name, band in BANDS.items():
        for antenna in ANTENNAS:
            label = f"{antenna}_{name.replace(' ', '')}"
            t_rx, t_cal = np.array([band.t_rx, band.t_cal]) * (1 + write.noise(label, 0.05, 2))
            for on, off in (
                0.02
                * (t_rx + band.t_cold + np.array([t_cal, 0]))
                * (1 + write.noise(f"{label} diode", 2e-4, (8, 2)))
            ):
                for cells, cell in zip(
                    diodes.values(), (*label.split("_"), on, off, t_rx + band.t_cold), strict=True
                ):
                    cells.append(cell)
            for day, air, wet in zip(days, t_air, wetness, strict=True):
                through = np.exp(-band.tau * wet / np.sin(np.radians(elevation)))
                receiver = t_rx + AGEING * (day - days[0]).days
                t_sys = receiver + band.t_antenna + T_CMB * through + (air + 259.15) * (1 - through)
                ratio = np.round((t_sys + write.noise(f"{label} {day}", 0.04, len(elevation))) / t_cal, 4)
                truth = f"t_rx = {receiver:.2f} K, tau = {band.tau * wet:.5f}"
                write.table(
                    f"tips/{label}_{day}.csv", truth, {"elevation [deg]": elevation, "p_over_dp": ratio}
                )
    write.table("diodes.csv", "each receiver has its own diode", dict(diodes))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else CONFIGS / "season", *map(int, sys.argv[2:]))

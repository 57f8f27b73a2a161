"""Write the simulated data of the examples in configs/.

Sinclair & Gough 1991 print no raw data, so the ATCA examples are simulated from their Table 2. What the
paper does not give (diodes, noise levels, spillover, focus positions) is made up here, and marked so.
The formulas are written out again, not imported, so that the examples also test the package.
"""

import sys
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fitcal.arrays import Array

CONFIGS = Path(__file__).parent.parent / "configs"
T_CMB, T_ABSORBER, T_MEAN = 2.7, 298.15, 284.0


class Band(NamedTuple):
    folder: str
    t_antenna: float
    t_atmosphere: float
    t_rx: float
    alpha: float
    t_cal: float  # made up
    t_spill: float  # made up; the paper says only that 6 cm has more than 3 cm

    @property
    def t_cold(self) -> float:
        return T_CMB + self.t_antenna + self.t_atmosphere

    @property
    def tau(self) -> float:
        return -float(np.log1p(-self.t_atmosphere / (T_MEAN - T_CMB)))

    def t_sys(self, elevation: Array | float) -> Array:
        sky = (T_MEAN - T_CMB) * -np.expm1(-self.tau / np.sin(np.radians(elevation)))
        return self.t_rx + T_CMB + self.t_antenna + sky + self.t_spill * np.exp(-elevation / 9)


BANDS = {
    "20 cm": Band("atca-20cm", 5.6, 2.2, 17.5, 0.80, 1.5, 20.0),
    "13 cm": Band("atca-13cm", 5.4, 2.4, 20.5, 0.75, 1.6, 20.0),
    "6 cm": Band("atca", 5.5, 2.75, 39.0, 1.0, 2.5, 24.0),
    "3 cm": Band("atca-3cm", 6.3, 4.0, 53.0, 1.0, 3.3, 12.0),
}


class Writer:
    def __init__(self, root: Path) -> None:
        self.root = root

    def noise(self, name: str, sigma: float, shape: int | tuple[int, ...]) -> Array:
        # The legacy generator's stream is frozen, so every numpy writes the same files.
        return np.random.RandomState(zlib.crc32(name.encode())).normal(0, sigma, shape)

    def table(self, name: str, truth: str, columns: dict[str, object]) -> None:
        cells = [
            [f"{v:.7g}" if isinstance(v, float) else str(v) for v in np.asarray(c).tolist()]
            for c in columns.values()
        ]
        rows = [",".join(row) for row in zip(*cells, strict=True)]
        path = self.root / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(
            "\n".join([f"# Simulated, not measured. Truth: {truth}", ",".join(columns), *rows, ""])
        )

    def readings(self, name: str, levels: dict[str, float], count: int, sigma: float) -> dict[str, object]:
        noise = self.noise(name, sigma, (len(levels), count))
        return {title: level * (1 + row) for (title, level), row in zip(levels.items(), noise, strict=True)}


def atca(write: Writer) -> None:
    per_kelvin = 0.02  # uW
    for band in BANDS.values():
        t_sys, t_hot = band.t_rx + band.t_cold, band.alpha * T_ABSORBER + (1 - band.alpha) * band.t_cold
        name = f"{band.folder}/loads.csv"
        levels = {"p_hot [uW]": per_kelvin * (band.t_rx + t_hot), "p_cold [uW]": per_kelvin * t_sys}
        write.table(name, f"Tsys = {t_sys:.2f} K (Table 2)", write.readings(name, levels, 20, 5e-4))
        name = f"{band.folder}/diode.csv"
        levels = {"p_on [uW]": per_kelvin * (t_sys + band.t_cal), "p_off [uW]": per_kelvin * t_sys}
        write.table(name, f"Tcal = {band.t_cal} K (made up)", write.readings(name, levels, 30, 2e-4))
        name, elevation = f"{band.folder}/tip.csv", np.arange(90, 11.9, -1.0)
        ratio = (band.t_sys(elevation) + write.noise(name, 0.02, len(elevation))) / band.t_cal
        truth = f"tau = {band.tau:.5f} (Table 2); spillover = {band.t_spill:g} K exp(-el / 9 deg) (made up)"
        write.table(name, truth, {"elevation [deg]": elevation, "p_over_dp": ratio})
    t_sys = float(BANDS["6 cm"].t_sys(47.3))
    on, diode = np.tile([0, 0, 1, 1], 8), np.tile([0, 1, 1, 0], 8)
    power = (
        per_kelvin * (t_sys + 6.04 * on + BANDS["6 cm"].t_cal * diode) * (1 + write.noise("virgo", 3e-4, 32))
    )
    words = np.array(["off", "on"])
    columns = {"on_source": words[on], "diode": words[diode], "power [uW]": power}
    write.table("atca/virgo.csv", "Virgo A adds 6.04 K (the paper's figure)", columns)


def tips(write: Writer) -> None:
    elevation = np.arange(88, 14, -2.0)
    sine, shell = np.sin(np.radians(elevation)), 5.3 / 6371
    path = np.exp(-0.085 * (np.sqrt(sine**2 + 2 * shell + shell**2) - sine) / shell)
    t_sys = 42 + 2.7255 * path + 272 * (1 - path) + write.noise("tip", 0.25, len(elevation))
    write.table(
        "tip/tip.csv", "tau = 0.085, t_rx = 42 K, t_atm = 272 K", {"El [deg]": elevation, "Tsys [K]": t_sys}
    )
    elevation, band = np.arange(90, 11.9, -1.5), BANDS["6 cm"]
    t_sys = band.t_sys(elevation) + write.noise("spillover", 0.05, len(elevation))
    truth = "the 6 cm band of Table 2; spillover = 24 K exp(-el / 9 deg) (made up)"
    write.table("spillover/tip.csv", truth, {"elevation [deg]": elevation, "t_sys [K]": t_sys})


def paper_sky(write: Writer) -> None:
    elevation = np.arange(90, 11.9, -1.0)
    for name, band in (("6cm", BANDS["6 cm"]), ("3cm", BANDS["3 cm"])):
        t_sys = band.t_sys(elevation) + write.noise(f"sky {name}", 0.03, len(elevation))
        truth = f"Table 2; spillover = {band.t_spill:g} K exp(-el / 9 deg) (made up)"
        write.table(f"paper-sky/{name}.csv", truth, {"elevation [deg]": elevation, "t_sys [K]": t_sys})
    bands = [1.5, 2.3, 4.8, 8.6]
    grid = np.meshgrid(bands, [0.4, 0.6, 0.8], np.arange(0, 41, 5.0), indexing="ij")
    columns = dict(zip(("frequency [GHz]", "humidity", "t_air [deg_C]"), map(np.ravel, grid), strict=True))
    write.table("paper-sky/air.csv", "the weather for Fig. 2, in steps", columns)


def focus(write: Writer) -> None:
    position = np.arange(-30, 30.1, 2.5)
    for name, best, wavelength in (("6cm", 4.0, 62.46), ("3cm", -2.0, 34.86)):
        edge, phase = 12 * 0.1151, 5.15 * (position - best) / wavelength
        gain = edge**2 * (1 - 2 * np.exp(-edge) * np.cos(phase) + np.exp(-2 * edge)) / (edge**2 + phase**2)
        gain = gain / np.expm1(-edge) ** 2 + write.noise(name, 0.006, len(position))
        write.table(
            f"focus/{name}.csv", f"best = {best} mm (made up)", {"position [mm]": position, "gain": gain}
        )


def linearity(write: Writer) -> None:
    def detector(power: Array | float) -> Array:
        return np.asarray(12 + 400 * power - 1.2 * power**2)

    power = 8 * 10 ** (-np.arange(0, 21) / 10)
    truth = "mV = 12 + 400 P - 1.2 P^2"
    columns = {
        "power [uW]": power,
        "reading [mV]": detector(power) + write.noise("detector", 0.3, len(power)),
    }
    write.table("linearity/attenuator.csv", truth, columns)
    levels = {"p_hot [mV]": float(detector(0.02 * 337.15)), "p_cold [mV]": float(detector(0.02 * 49.95))}
    write.table(
        "linearity/loads.csv", f"Tsys = 49.95 K; {truth}", write.readings("bent loads", levels, 20, 5e-4)
    )
    kelvins = {"sky": 45.0, "sky_diode": 57.0, "load": 325.0, "load_diode": 337.0}
    levels = {f"{name} [nW]": 2 * t * (1 - 6e-5 * t) for name, t in kelvins.items()}
    write.table(
        "minical/minical.csv", "diode = 12 K, Tsys = 45 K", write.readings("minical", levels, 12, 1e-4)
    )


def efficiency(write: Writer) -> None:
    offset = np.linspace(-25, 25, 201)
    kelvin = 51 + 0.002 * offset + 6.04 * np.exp(-4 * np.log(2) * ((offset - 0.4) / 10.2) ** 2)
    columns = {
        "offset [arcmin]": offset,
        "power [ct]": 1500 * (kelvin + write.noise("drift", 0.06, len(offset))),
    }
    write.table("drift/drift.csv", "Tsys = 51 K, and Virgo A adds 6.04 K", columns)
    elevation = np.arange(12, 88, 4.0)
    gain = 0.088 * (1 - 4e-5 * (elevation - 52) ** 2) + write.noise("gain", 4e-4, len(elevation))
    write.table("gain/gain.csv", "0.088 K/Jy at 52 deg", {"elevation [deg]": elevation, "gain [K/Jy]": gain})
    frequency = np.array([1.5, 2.3, 4.8, 8.6, 15.0, 22.2, 32.0, 43.0])
    eta = 0.66 * np.exp(-((4 * np.pi * 0.45 * frequency / 299.792) ** 2)) + write.noise(
        "ruze", 0.01, len(frequency)
    )
    columns = {"frequency [GHz]": frequency, "efficiency": eta, "u": np.full(len(eta), 0.01)}
    write.table("gain/bands.csv", "eta0 = 0.66, surface = 0.45 mm", columns)


def field_system(write: Writer) -> None:
    """One ONOFF run on Virgo A, laid out as the Field System logs it."""
    detectors = {
        "1u": (8216.99, 5.5, 47.08, 0.1275, 62.0, 0.052),
        "9u": (2229.99, 7.2, 138.22, 0.4699, 37.0, 0.061),
    }
    order = ["ONSO", "ONSC", "OFFC", "OFFS", "ZERO", *["ONSO", "ONSC", "OFFC", "OFFS"] * 3, "ONSO", "ONSC"]
    truth = "1u has Tsys = 62 K and 0.052 K/Jy, 9u has 37 K and 0.061 K/Jy, both seen through the atmosphere"
    lines = [
        f'2024.061.16:20:00.00;"Simulated, not measured. Truth: {truth}',
        "2024.061.16:20:01.00/wx/14.5,887.0,80.0",
    ]
    for name, (mhz, t_cal, flux, beam, _, _) in detectors.items():
        lines.append(
            f"2024.061.16:21:00.00#onoff#APR {name} {mhz:9.2f} {t_cal:.3f} {flux:7.2f}"
            f"  0.050000 1.00000  0.050000 1500.00 c {beam:.5f}"
        )
    counts: dict[str, dict[str, list[int]]] = {name: {tag: [] for tag in order} for name in detectors}
    for step, (tag, noise) in enumerate(zip(order, write.noise("log", 4e-4, (len(order), 2)), strict=True)):
        on, lit, pairs = tag[:2] == "ON", tag[3] == "C", ""
        for (name, (_, t_cal, flux, _, t_sys, gain)), error in zip(detectors.items(), noise, strict=True):
            counts[name][tag].append(
                300 + (tag != "ZERO") * round(240 * (t_sys + on * gain * flux + lit * t_cal) * (1 + error))
            )
            pairs += f" {name} {counts[name][tag][-1]:5}"
        lines.append(
            f"2024.061.16:21:{3 * step + 3:02}.00#onoff#{tag} {3.0 * step + 3:7.1f} {1.7 * (not on):9.5f}   0.00000{pairs}"
        )
    for number, (name, (mhz, t_cal, flux, *_)) in enumerate(detectors.items(), 1):
        mean = {tag: float(np.mean(values)) for tag, values in counts[name].items()}
        source, cal, sky = (
            mean["ONSO"] - mean["OFFS"],
            mean["OFFC"] - mean["OFFS"],
            mean["OFFS"] - mean["ZERO"],
        )
        jansky = flux * cal / source
        results = f"{(mean['ONSC'] - mean['ONSO']) / cal:.4f} {t_cal * sky / cal:5.2f}"
        results += f" {flux * sky / source:6.1f} {jansky:7.3f} {jansky * 0.05 / t_cal:5.2f}"
        lines.append(
            f"2024.061.16:21:58.00#onoff#VAL virgoa     269.8 34.9 {name} {number} r {mhz:9.2f} {results}"
        )
    (write.root / "onoff").mkdir(parents=True, exist_ok=True)
    (write.root / "onoff/station.log").write_text("\n".join([*lines, ""]))


def field_system_night(write: Writer) -> None:
    """Eight ONOFF runs from 15 to 85 deg, on two calibrators in turn, with a detector for each hand."""
    detectors, fluxes = {"1u": ("r", 0.052), "9u": ("l", 0.050)}, {"cygnusa": 187.16, "taurusa": 460.86}
    order = [*["ONSO", "ONSC", "OFFC", "OFFS"] * 3, "ONSO", "ONSC"]
    truth = (
        "the gain peaks at 50 deg, at 0.052 K/Jy for 1u and 0.050 K/Jy for 9u, seen through the atmosphere"
    )
    lines = [f'2024.062.00:00:00.00;"Simulated, not measured. Truth: {truth}']
    t_sys, t_cal = 62.0, 5.5
    for hour, noise in enumerate(write.noise("night", 2e-4, (8, len(order), 2))):
        stamp, elevation = f"2024.062.{hour:02}:10:", 15.0 + 10 * hour
        source, flux = list(fluxes.items())[hour % 2]
        rises = [dpfu * (1 - 6e-5 * (elevation - 50) ** 2) * flux for _, dpfu in detectors.values()]
        lines += [
            f"{stamp}00.00#onoff#APR {name}   8216.99 {t_cal:.3f} {flux:7.2f}  0.050000 1.00000  0.050000 7600.00 c 0.12750"
            for name in detectors
        ]
        on, lit = np.array([[tag[:2] == "ON", tag[3] == "C"] for tag in order]).T
        counts = np.round(240 * (t_sys + np.outer(on, rises) + lit[:, None] * t_cal) * (1 + noise))
        for step, (tag, (right, left)) in enumerate(zip(order, counts, strict=True), 1):
            place = f"{3.0 * step:7.1f} {1.7 * (tag[:2] != 'ON'):9.5f}   0.00000"
            lines.append(f"{stamp}{3 * step:02}.00#onoff#{tag} {place} 1u {right:5.0f} 9u {left:5.0f}")
        for number, (name, (hand, _)) in enumerate(detectors.items(), 1):
            onso, onsc, offc, offs = (counts[np.array(order) == tag, number - 1].mean() for tag in order[:4])
            jansky = flux * (offc - offs) / (onso - offs)
            results = f"{(onsc - onso) / (offc - offs):.4f} {t_cal * offs / (offc - offs):5.2f}"
            results += f" {flux * offs / (onso - offs):6.1f} {jansky:7.3f} {jansky * 0.05 / t_cal:5.2f}"
            lines.append(
                f"{stamp}45.00#onoff#VAL {source:10} 180.0 {elevation:4.1f} {name} {number} {hand}   8216.99 {results}"
            )
    (write.root / "onoff").mkdir(parents=True, exist_ok=True)
    (write.root / "onoff/night.log").write_text("\n".join([*lines, ""]))


def main(root: Path) -> None:
    for simulate in (atca, tips, paper_sky, focus, linearity, efficiency, field_system, field_system_night):
        simulate(Writer(root))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else CONFIGS)

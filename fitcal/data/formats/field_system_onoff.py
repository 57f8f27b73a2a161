"""Runs of the Field System's program `onoff`, which writes lines with these tags, in order:

APR
    What the station assumes for each detector: Tcal, the source's flux, the DPFU and the beam.
ORIG
    The pointing offsets at the start.
ONSO, ONSC, OFFC, OFFS, ZERO
    Counts: on the source, on it with the diode, off it with the diode, off it, and with no signal.
SIG, VAL
    The errors of the Field System's own results, and those results.

Observers cut logs down, so any of them may be absent. The layouts and fillers are those of `onoff/onoff.c` in the
Field System's source, github.com/nvi-inc/fs.
"""

import math
from dataclasses import dataclass, field

from fitcal.data.formats.field_system_weather import AIR, Weather
from fitcal.data.formats.field_system_words import Record, by_detector, number, positive, run_name
from fitcal.data.formats.records import LABEL, Noted, missing
from fitcal.physics.efficiency import size_core_halo, size_gaussian
from fitcal.physics.flux import SCALE_ERROR, find_source

_STATES = {"ONSO": (1, 0), "ONSC": (1, 1), "OFFC": (0, 1), "OFFS": (0, 0)}  # (on_source, diode)
# The place of each tag in a run. One that comes out of turn starts the next run.
STAGES = {"APR": 0, "ORIG": 1, **dict.fromkeys([*_STATES, "ZERO"], 2), "SIG": 3, "VAL": 4}
_RESULTS_WITHIN = 10 / 86400  # in days. A run's VAL lines are written at once, and no run is this short

_RESULTS = {"compression": "", "t_sys": "K", "sefd": "Jy", "t_cal_jy": "Jy", "t_cal_ratio": ""}
_NEED_A_DIODE = ("compression", "t_sys", "t_cal_jy", "t_cal_ratio", "gain")
_NEED_A_FLUX = ("sefd", "t_cal_jy", "t_cal_ratio", "gain")
_NO_DIODE = missing("the station has no Tcal for this detector, and logs a filler")
_NO_FLUX = missing(
    "flux.ctl lacks the source, so its 1 Jy is a placeholder; fit the counts with your own flux"
)

# Virgo A, the one source of two components in the Field System's own flux.ctl. The coefficients give log10 of its
# flux in Jy, in rising powers of log10 of MHz. Widths are in degrees. The halo's share changes at a frequency in MHz.
_VIRGO_SPECTRUM, _VIRGO_CORE, _VIRGO_HALO = (4.484, -0.603, -0.0280), (40 / 3600, 20 / 3600), 10 / 60
_HALO_CHANGES_AT, _HALO_BELOW, _HALO_ABOVE = 2520, 0.192, 0.027
_NARROWEST_BEAM, _HIGHEST_FREQUENCY = 1e-5, 1e7  # the last digit that APR gives, and beyond any receiver

_RUN = {"time": "MJD", "run": LABEL, "source": LABEL, "detector": LABEL, "polarisation": LABEL}
_RUN |= {"frequency": "MHz", "azimuth": "deg", "elevation": "deg"}
# What the station assumed is named fs_..., so that it cannot hide an input of the user's called flux or t_cal.
_ASSUMED = {"fs_t_cal": "K", "fs_flux": "Jy", "fs_dpfu": "K/Jy", "beam": "deg"}
_LAST = _ASSUMED | AIR | {"beam_flux": "Jy", "source_class": LABEL}
_FOUND = _RESULTS | {"gain": "K/Jy"}
UNITS = {
    "onoff": _RUN | {"on_source": "", "diode": "", "power": "ct", "u_power": "ct", "zero": "ct"} | _LAST,
    "onoff_results": _RUN | _FOUND | {f"u_{name}": unit for name, unit in _FOUND.items()} | _LAST,
}


@dataclass
class _Run:
    """The lines of a run. All but the `readings` are by detector.

    `assumed` is from the APR lines, `errors` from SIG and `results` from VAL.
    """

    assumed: dict[str, Record] = field(default_factory=dict)
    readings: list[Record] = field(default_factory=list)
    zeros: dict[str, list[float]] = field(default_factory=dict)
    errors: dict[str, list[float]] = field(default_factory=dict)
    results: dict[str, Record] = field(default_factory=dict)
    stage: int = 0
    stamp: str = ""  # of its last line


class Runs:
    """Takes the lines of a log's runs in turn, and then gives their `rows`."""

    def __init__(self) -> None:
        self.runs = [_Run()]

    def read(self, head: Record, stamp: str, tag: str, words: list[str]) -> None:
        """`head` has the line's number and time. A damaged line raises ValueError or IndexError."""
        if STAGES[tag] < self.runs[-1].stage:
            self.runs.append(_Run())
        run = self.runs[-1]
        if tag == "APR":
            run.assumed[words[0]] = _assumed(words[1:])
        elif tag == "SIG":
            run.errors[words[0]] = _results(words[1:])
        elif tag == "VAL":
            result = head | _result(words)
            if not _is_of(run, result):
                self.runs.append(run := _Run())
            run.results[result["detector"]] = result
        elif tag != "ORIG":
            _add_counts(run, head, tag, words[3:])
        run.stage, run.stamp = STAGES[tag], stamp

    def rows(self, weather: Weather) -> dict[str, list[Record]]:
        """The rows of each table."""
        tables: dict[str, list[Record]] = {name: [] for name in UNITS}
        taken: set[str] = set()
        for place, run in enumerate(self.runs, 1):
            if not (rows := [*run.readings, *run.results.values()]):
                continue
            name = run_name(run.stamp, place, taken)
            anywhere = next(iter(run.results.values()), {})
            common = {"run": name} | weather.at((rows[0]["time"] + rows[-1]["time"]) / 2)
            common |= {key: anywhere[key] for key in ("source", "azimuth", "elevation") if key in anywhere}
            assumed = {d: own | _fluxes(own, common.get("source")) for d, own in run.assumed.items()}
            for reading in run.readings:
                detector = reading["detector"]
                zeros = run.zeros.get(detector, [math.nan if run.zeros else 0.0])
                result = run.results.get(detector, {})
                own: Record = {"polarisation": "", "zero": sum(zeros) / len(zeros)}
                own |= {key: result[key] for key in ("polarisation", "frequency") if key in result}
                tables["onoff"].append(common | own | assumed.get(detector, {}) | reading)
            for detector, result in run.results.items():
                row = common | assumed.get(detector, {}) | result
                tables["onoff_results"].append(_finished(row, run.errors.get(detector, [])))
        return tables


def _assumed(words: list[str]) -> Record:
    """An APR line after its detector. Old versions end it before the source's class and the beam."""
    frequency, t_cal, flux, dpfu = map(positive, words[:4])
    kind, beam = [*words[7:9], "", ""][:2]
    return {
        "frequency": frequency,
        "fs_t_cal": _NO_DIODE if number(words[1]) <= 0 else t_cal,
        "fs_flux": _NO_FLUX if flux == 1 and kind not in ("c", "p") else flux,
        "fs_dpfu": dpfu,
        "source_class": kind,
        "beam": positive(beam),
    }


def _results(words: list[str]) -> list[float]:
    """The numbers of a SIG or VAL line. Newer versions add G/T after them."""
    if len(words) < len(_RESULTS):
        raise ValueError(words)
    return list(map(number, words))


def _result(words: list[str]) -> Record:
    source, azimuth, elevation, detector, _, hand, frequency, *rest = words
    logged = dict(zip(_RESULTS, _results(rest), strict=False))
    found = dict(zip(_RESULTS, map(positive, rest), strict=False))
    # The line itself shows that there is no diode, so a log without APR lines loses its fillers too.
    if logged["t_cal_jy"] == 0:
        found |= dict.fromkeys(_NEED_A_DIODE, _NO_DIODE)
    return found | {
        "numbers": len(rest),
        "source": source,
        "azimuth": number(azimuth),
        "elevation": number(elevation),
        "detector": detector,
        "polarisation": hand.upper(),
        "frequency": positive(frequency),
    }


def _is_of(run: _Run, result: Record) -> bool:
    """Whether a VAL line belongs with those that the run has. In a log cut down to them, nothing else parts runs."""
    last = next(reversed(run.results.values()), result)
    return (
        result["detector"] not in run.results
        and result["source"] == last["source"]
        and abs(result["time"] - last["time"]) < _RESULTS_WITHIN
    )


def _add_counts(run: _Run, head: Record, tag: str, words: list[str]) -> None:
    """Each detector has a count and, if the integration was longer than a second, a standard deviation."""
    counts = by_detector(words)
    if {len(values) for values in counts.values()} not in ({1}, {2}):
        raise ValueError(words)
    if tag == "ZERO":  # an offset, which may well be negative
        for detector, values in counts.items():
            zero = number(values[0])  # a garbled one must leave no empty list behind
            run.zeros.setdefault(detector, []).append(zero)
        return
    state = head | dict(zip(("on_source", "diode"), _STATES[tag], strict=True))
    run.readings += [
        state
        | {"detector": detector, "power": positive(count)}
        | ({"u_power": number(*spread)} if spread else {})
        for detector, (count, *spread) in counts.items()
    ]


def _fluxes(assumed: Record, source: str | None) -> Record:
    """`beam_flux`, the flux that the beam sees; and `fs_flux` with a caveat if it is far from that.

    The Field System averages the size factors of a source's components (`clib/flux_val.c`), but it is their responses
    that add. An error that is smaller than the flux scale's own gets no caveat.
    """
    logged, beam, megahertz = assumed["fs_flux"], assumed["beam"], assumed["frequency"]
    is_virgo = source is not None and find_source(source) == "Virgo A"
    if not (is_virgo and beam >= _NARROWEST_BEAM and 1 < megahertz < _HIGHEST_FREQUENCY and logged > 0):
        return {"beam_flux": logged}
    share = _HALO_BELOW if megahertz < _HALO_CHANGES_AT else _HALO_ABOVE
    core, halo = size_gaussian(beam, *_VIRGO_CORE), size_gaussian(beam, _VIRGO_HALO, _VIRGO_HALO)
    size = float(size_core_halo(core, halo, share))
    factor = float((1 - share) * core + share * halo) / size
    total = 10 ** sum(c * math.log10(megahertz) ** n for n, c in enumerate(_VIRGO_SPECTRUM))
    # A flux that is nearer to the right one than to the Field System's is from a flux.ctl that the station has mended.
    if logged * math.sqrt(factor) > total / size:
        return {"beam_flux": logged}
    if (shortfall := 1 - 1 / factor) <= SCALE_ERROR:
        return {"beam_flux": logged * factor}
    caveat = (
        f"the logged flux of Virgo A is {100 * shortfall:.0f} % too low in this beam, because the Field System "
        "overcorrects for the size of its halo. Fit the counts with the column beam_flux in place of fs_flux"
    )
    return {"beam_flux": logged * factor, "fs_flux": Noted(logged, caveat)}


def _finished(row: Record, errors: list[float]) -> Record:
    """A row of results with its gain and errors. Whatever rests on a filler or a doubtful flux says so."""
    # Old versions have one more error before the last, of a value that VAL lacks.
    if len(errors) > row["numbers"]:
        errors = [*errors[:-2], errors[-1]]
    row |= {f"u_{name}": error for name, error in zip(_RESULTS, errors, strict=False)}
    if "fs_t_cal" in row:
        row["gain"] = row["fs_t_cal"] / row["t_cal_jy"]
        row["u_gain"] = row["gain"] * row.get("u_t_cal_jy", math.nan) / row["t_cal_jy"]
    flux = row.get("fs_flux")
    has_diode = row["t_cal_jy"] is not _NO_DIODE and row.get("fs_t_cal") is not _NO_DIODE
    for name in row.keys() & _FOUND:
        both = row.keys() & {name, f"u_{name}"}
        if name in _NEED_A_DIODE and not has_diode:
            row |= dict.fromkeys(both, _NO_DIODE)
        elif name in _NEED_A_FLUX and flux is _NO_FLUX:
            row |= dict.fromkeys(both, _NO_FLUX)
        elif name in _NEED_A_FLUX and isinstance(flux, Noted) and flux > 0 and row[name] > 0:
            row[name] = Noted(row[name], flux.caveat)
    return row

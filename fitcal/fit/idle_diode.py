"""An on/off run in which the noise diode was never on, as at a station that has none. It still gives the SEFD."""

from fitcal.config.loader import Problems
from fitcal.config.schema import FitSpec
from fitcal.fit.bind import chosen_rows
from fitcal.fit.parsed import ParsedFit

# Whoever names one of these expects a diode, and is told that its step is missing.
_OF_THE_DIODE = frozenset({"t_cal", "step", "step_on", "compression"})


def diode_may_idle(spec: FitSpec) -> bool:
    return spec.model == "onoff" and not _OF_THE_DIODE & {*spec.given, *spec.parameters}


def diode_is_idle(parsed: ParsedFit, problems: Problems) -> bool:
    """Whether this is an `onoff` fit whose column `diode` is off in every row that `where` leaves.

    A fit with errors is not, and they are left for the stage that binds it to report.
    """
    if not (diode_may_idle(parsed.spec) and "diode" in parsed.columns):
        return False
    rows = chosen_rows(parsed, Problems(problems.document))
    return rows is not None and not rows.values["diode"].any()

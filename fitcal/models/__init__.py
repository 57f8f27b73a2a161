"""The built-in models. Each writes a formula for its options, and knows where to start looking."""

from fitcal.models import constant, detector, diode, drift, focus, gain_curve, onoff, ruze, tip, yfactor
from fitcal.models.base import Model

MODELS: dict[str, Model] = {
    model.name: model
    for model in (
        tip.TIP,
        yfactor.YFACTOR,
        diode.DIODE,
        onoff.ONOFF,
        detector.DETECTOR,
        focus.FOCUS,
        drift.DRIFT,
        gain_curve.GAIN_CURVE,
        ruze.RUZE,
        constant.CONSTANT,
    )
}

"""The built-in models. Each writes a formula for its options, and knows where to start looking."""

from fitcal.models import constant, detector, drift, focus, gain_curve, ruze, steps, tip
from fitcal.models.base import Model

MODELS: dict[str, Model] = {
    model.name: model
    for model in (
        tip.TIP,
        steps.YFACTOR,
        steps.DIODE,
        steps.ONOFF,
        detector.DETECTOR,
        focus.FOCUS,
        drift.DRIFT,
        gain_curve.GAIN_CURVE,
        ruze.RUZE,
        constant.CONSTANT,
    )
}

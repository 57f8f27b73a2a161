# The same load readings twice: trusting the detector to 0.1 dB, and corrected by its measured curve.
title: What measuring the detector's linearity gains
simulated: true

inputs:
  linearity: 0 +/- 0.1 dB
  attenuator: 0 +/- 0.01 dB         # the attenuator's own error over the range of Y
  t_absorber: 25 +/- 1 deg_C
  t_cold: 10.95 +/- 1 K

fits:
  detector:
    model: detector
    data: {file: attenuator.csv}
  assumed:
    model: yfactor
    data: {file: loads.csv}
    given: {t_hot: t_absorber, t_cold: t_cold, zero: detector.zero, linearity: linearity}
  measured:
    model: yfactor
    data: {file: loads.csv}
    given: {t_hot: t_absorber, t_cold: t_cold, zero: detector.zero, bend: detector.bend, linearity: attenuator}

# Each fit's simulate key says what will be measured, and what the truth is expected to be.
# Try: fitcal plan analysis.yaml --target 'tip.tau=3%'. The tables here are from: fitcal simulate analysis.yaml.
title: A 22 GHz calibration, before observing
simulated: true

inputs:
  linearity: 0 +/- 0.1 dB
  t_absorber: 20 +/- 1 deg_C
  t_nitrogen: 78 +/- 1 K
  t_cal: 5 K +/- 2 %
  t_atm: 272 +/- 5 K

fits:
  loads:
    model: yfactor
    data: {file: loads.csv}
    given: {t_hot: t_absorber, t_cold: t_nitrogen, linearity: linearity}
    simulate:
      truth: {y_read: 2.9}
      columns: {p_cold: 1 uW}
      reading: p_hot [uW]
      repeat: 10
      noise: 0.5 %
  tip:
    model: tip
    data: {file: tip.csv}
    response: t_cal * p_over_dp
    given: {t_atm: t_atm, t_cmb: 2.7255 K}
    simulate:
      truth: {t_rx: 40 K, tau: 0.06}
      columns: {elevation: {from: 15 deg, to: 90 deg, points: 16}}
      noise: 1.5 K
  focus:
    model: focus
    data: {file: focus.csv}
    simulate:
      truth: {peak: 1, best: 1.5 mm, width: 14 mm}
      columns: {position: {from: -15 mm, to: 15 mm, points: 21}}
      noise: 0.03

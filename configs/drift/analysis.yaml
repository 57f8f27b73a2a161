title: Efficiency from a drift scan of Virgo A
simulated: true

inputs:
  t_sys: 51 K +/- 2.7 %
  flux: {source: Virgo A, scale: baars1977, frequency: 4.8 GHz}
  size: 1.016 +/- 0.01
  tau: 0.0098 +/- 0.001

fits:
  scan:
    model: drift
    data: {file: drift.csv}
    given: {t_sys: t_sys, flux: flux, size: size, diameter: 22 m, tau: tau, elevation: 47.3 deg}

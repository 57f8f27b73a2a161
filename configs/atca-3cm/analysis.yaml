# After Sinclair & Gough 1991. The tables here are simulated from its Table 2.
# Values are the paper's. So are the uncertainties of 0.1 dB and 1 K; the others are assumed.
title: ATCA 3 cm band, from loads to opacity
simulated: true
answers: [loads.t_sys, diode.t_cal, tip.tau]

inputs:
  linearity: 0 +/- 0.1 dB
  t_absorber: 25 +/- 1 deg_C
  t_cmb: 2.7 K
  t_antenna: 6.3 +/- 0.95 K
  t_atmosphere: 4.0 +/- 0.3 K
  t_mean: 284 +/- 5 K

fits:
  loads:
    model: yfactor
    data: {file: loads.csv}
    given: {t_hot: t_absorber, t_cold: t_cold, linearity: linearity}
  diode:
    model: diode
    data: {file: diode.csv}
    given: {t_sys: loads.t_sys}
  tip:
    model: tip
    options: {airmass: plane, spillover: exponential}
    data: {file: tip.csv}
    response: diode.t_cal * p_over_dp
    given: {t_atm: t_mean, t_cmb: t_cmb, t_antenna: t_antenna}

derived:
  t_cold: t_cmb + t_antenna + t_atmosphere

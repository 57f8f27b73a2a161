# Three treatments of one tip. `fitcal compare analysis.yaml` ranks the two that use every row.
title: Spillover, fitted and as the remainder of eq. 10
simulated: true

inputs:
  t_mean: 284 +/- 5 K
  t_antenna: 5.5 +/- 1 K
  tau: 0.0098 +/- 0.0005

fits:
  without:
    model: tip
    options: {airmass: plane}
    data: {file: tip.csv}
    given: {t_atm: t_mean, t_cmb: 2.7 K, t_antenna: t_antenna}
  rise:
    model: tip
    options: {airmass: plane, spillover: exponential}
    data: {file: tip.csv}
    given: {t_atm: t_mean, t_cmb: 2.7 K, t_antenna: t_antenna}
  remainder:                        # fits the receiver on the high rows, and gives what is left at every row
    model: tip
    options: {airmass: plane, spillover: remainder}
    data: {file: tip.csv}
    given: {t_atm: t_mean, t_cmb: 2.7 K, t_antenna: t_antenna, tau: tau, clear_above: 60 deg}

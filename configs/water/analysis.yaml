# Tips in three bands, fitted together for the water and not for the opacity.
# The errors of ITU-R P.676 join the budget as atmosphere_model and atmosphere_submm, and all bands share them.
title: Precipitable water vapour from tips in several bands

inputs:
  t_air: 275 +/- 1 K
  pressure: 718 +/- 1 hPa           # at the site, not reduced to sea level
  altitude: 2850 m
  t_mean: 262 +/- 5 K               # of the air that radiates

fits:
  sky:
    model: tip
    each: frequency
    shared: [pwv]                   # one column of water for all the bands; without this, each has its own
    data: {file: tips.csv}
    parameters:                     # a further parameter, with its starting value
      pwv: {value: 1 mm, description: precipitable water vapour}
    given:
      t_atm: t_mean
      frequency: frequency          # asks for Planck's correction
      tau: pwv_opacity(frequency, pwv, t_air, pressure, altitude)

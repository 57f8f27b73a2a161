# Figs. 2 to 4 of Sinclair & Gough 1991. The example 'focus' has its Fig. 5.
# The paper prints no raw data: the tips are simulated from its Table 2, with a spillover that is made up.
title: The atmosphere and the spillover, after Sinclair & Gough 1991
simulated: true
answers: [band_6cm.t_rx, band_3cm.t_rx, air.t_zenith]

inputs:
  t_cmb: 2.7 K
  t_mean: 284 +/- 5 K
  t_antenna_6cm: 5.5 +/- 0.95 K     # the values are Table 2's, and their uncertainties are assumed
  t_antenna_3cm: 6.3 +/- 0.95 K
  t_atmosphere_6cm: 2.75 +/- 0.3 K
  t_atmosphere_3cm: 4.0 +/- 0.3 K

series:
  air:                              # Fig. 2, by ITU-R P.676, at the site's height and its standard pressure
    data: {file: air.csv}
    derived:
      t_zenith:
        formula: zenith_brightness(frequency, t_air, humidity, 985.1 hPa, 237 m)
        description: atmosphere's noise at the zenith

fits:                               # Figs. 3 and 4: the receiver is fitted above 60 deg, and eq. 10 gives the spillover
  band_6cm:
    model: tip
    options: {airmass: plane, spillover: remainder}
    data: {file: 6cm.csv}
    given:
      t_atm: t_mean
      t_cmb: t_cmb
      t_antenna: t_antenna_6cm
      tau: -log(1 - t_atmosphere_6cm / (t_mean - t_cmb))
      clear_above: 60 deg
  band_3cm:
    model: tip
    options: {airmass: plane, spillover: remainder}
    data: {file: 3cm.csv}
    given:
      t_atm: t_mean
      t_cmb: t_cmb
      t_antenna: t_antenna_3cm
      tau: -log(1 - t_atmosphere_3cm / (t_mean - t_cmb))
      clear_above: 60 deg

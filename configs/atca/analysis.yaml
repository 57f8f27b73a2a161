# From hot and cold loads to the efficiency on Virgo A, after Sinclair & Gough 1991.
# The paper prints no raw data: the tables here are simulated from its Table 2.
# Values are the paper's. So are the uncertainties of 0.1 dB and 1 K; the others are assumed.
title: ATCA 6 cm band, from loads to efficiency
simulated: true
answers: [virgo.efficiency, loads.t_sys, diode.t_cal, tip.tau]

inputs:
  linearity: 0 +/- 0.1 dB
  t_absorber: 25 +/- 1 deg_C
  t_cmb: 2.7 K
  t_antenna: 5.5 +/- 0.95 K         # with t_atmosphere, 1 K on the cold load
  t_atmosphere: 2.75 +/- 0.3 K
  t_mean: 284 +/- 5 K
  flux: 68 Jy +/- 5 %               # or {source: Virgo A, scale: baars1977, frequency: 4.8 GHz}
  size: 1.016 +/- 0.01              # Virgo A is slightly resolved
  diameter: 22 m

fits:
  loads:                            # eqs 3 to 5
    model: yfactor
    data: {file: loads.csv}
    given: {t_hot: t_absorber, t_cold: t_cold, linearity: linearity}
  diode:                            # eq. 2
    model: diode
    data: {file: diode.csv}
    given: {t_sys: loads.t_sys}
  tip:                              # eqs 7 to 10
    model: tip
    options: {airmass: plane, spillover: exponential}
    data: {file: tip.csv}
    response: diode.t_cal * p_over_dp
    given: {t_atm: t_mean, t_cmb: t_cmb, t_antenna: t_antenna}
  virgo:
    model: onoff
    data: {file: virgo.csv}
    given:
      t_cal: diode.t_cal
      flux: flux
      size: size
      diameter: diameter
      tau: tip.tau
      elevation: 47.3 deg

derived:
  t_cold: t_cmb + t_antenna + t_atmosphere                                      # eq. 7
  efficiency_uncorrected: aperture_efficiency(virgo.t_source, flux, diameter)   # as the paper does it

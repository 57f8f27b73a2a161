# The arithmetic of Sinclair & Gough 1991, with no data files. Each Y is what Table 2 implies.
# The uncertainties of 0.1 dB and 1 K are the paper's; the others are assumed.
title: The sums of Sinclair & Gough 1991, with error budgets
answers: [t_sys_6, efficiency_paper, efficiency_68, efficiency_baars]
corner: [linearity, alpha_20, t_sys_20, t_sys_6, efficiency_68]

inputs:
  linearity: 0 +/- 0.1 dB
  t_absorber: 25 +/- 1 deg_C
  alpha_20: 0.80 +/- 0.02
  alpha_13: 0.75 +/- 0.02
  t_cold_20: 10.5 +/- 1 K
  t_cold_13: 10.5 +/- 1 K
  t_cold_6: 10.95 +/- 1 K
  t_cold_3: 13.0 +/- 1 K
  rise: 0.12092 +/- 0.003           # the paper's 6.04 K over 49.95 K; it prints 12 %
  flux_paper: 68 Jy +/- 5 %
  flux_baars: {source: Virgo A, scale: baars1977, frequency: 4.8 GHz}
  flux_ott: {source: Virgo A, scale: ott1994, frequency: 4.8 GHz}
  halo: {value: 0.027, u: 0.015, dist: lognormal}   # the Field System's guess; no measurement is known
  t_zenith: 2.75 +/- 0.3 K
  t_mean: 284 +/- 5 K
  beam: 10.06 arcmin
  diameter: 22 m

derived:
  t_sys_20: system_temperature(9.2186 * from_db(linearity), hot_load(t_absorber, t_cold_20, alpha_20), t_cold_20)
  t_sys_13: system_temperature(7.9593 * from_db(linearity), hot_load(t_absorber, t_cold_13, alpha_13), t_cold_13)
  t_sys_6:
    formula: system_temperature(6.75 * from_db(linearity), t_absorber, t_cold_6)
    description: system temperature at 6 cm
  t_sys_3: system_temperature(5.3205 * from_db(linearity), t_absorber, t_cold_3)

  t_virgo: rise * t_sys_6
  efficiency_paper:
    formula: aperture_efficiency(t_virgo, flux_paper, diameter)
    description: efficiency as the paper finds it

  # The paper corrects neither for the atmosphere, through which Virgo A culminates at 47.3 deg, nor for its size.
  tau: -log(1 - t_zenith / (t_mean - 2.7 K))
  size: size_core_halo(size_gaussian(beam, 40 arcsec, 20 arcsec), size_gaussian(beam, 10 arcmin, 10 arcmin), halo)
  t_corrected: t_virgo * size * exp(tau * plane_airmass(47.3 deg))
  efficiency_68:
    formula: aperture_efficiency(t_corrected, flux_paper, diameter)
    description: efficiency corrected for air and source size
  efficiency_baars:
    formula: aperture_efficiency(t_corrected, flux_baars, diameter)
    description: corrected efficiency on the Baars scale
  efficiency_ott: aperture_efficiency(t_corrected, flux_ott, diameter)

  t_ideal: {formula: flux_paper * ideal_gain(diameter), unit: K}           # on a perfect dish
  t_of_loss: atmosphere_temperature(log(from_db(0.06 dB)), 284 K, 2.7 K)   # eq. 8
  # The paper gives no pressure or height. These are the site's height and its standard pressure.
  t_mean_computed: mean_radiating_temperature(8.6 GHz, 25 deg_C, 0.6, 985.1 hPa, 237 m)

  # Eq. 1: a correlation of 1 % between two such antennas, which share one calibration.
  flux_on_baseline: baseline_flux(0.01, t_sys_6, t_sys_6, 1 / (0.64 * ideal_gain(diameter)))

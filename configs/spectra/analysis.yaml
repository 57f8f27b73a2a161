# The states are paired channel by channel, so the bandpass's slope and ripple do not count as noise.
title: Trx and Tcal against frequency, from spectra
simulated: true

inputs:
  t_absorber: 295 +/- 1 K
  t_sky: 9 +/- 1 K
  linearity: 0 +/- 0.05 dB
  k_per_jy: 0.085 K/Jy +/- 4 %

fits:
  loads:                            # a file for each load, a row for each channel
    model: yfactor
    each: {column: frequency, width: 32 MHz}
    data:
      file: {hot: hot.csv, cold: cold.csv}
      columns: {load: file}
    given: {t_hot: t_absorber, t_cold: t_sky, linearity: linearity}
  diode:                            # the files' names give the state; Tsys is that of the same bin
    model: diode
    each: {column: frequency, width: 32 MHz}
    data: {file: "diode_{diode}.csv"}
    given: {t_sys: loads.t_sys}
  virgo:                            # Tcal again, from a calibrator; a row for each spectrum
    model: onoff
    each: {column: frequency, width: 32 MHz}
    data:
      file: virgo.csv
      columns:
        power: {from: [ch1, ch256], per_channel: true}
    inputs:
      flux: {source: Virgo A, scale: baars1977, frequency: frequency}
    derived:
      t_cal:
        formula: flux * k_per_jy * step / rise
        description: noise diode's temperature, from Virgo A

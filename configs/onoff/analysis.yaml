# The Field System's own error bars leave out the flux scale and Tcal. Here both are inputs.
title: Efficiency from the raw counts of a Field System ONOFF run
simulated: true

inputs:
  flux_scale: 1 +/- 5 %             # on the log's fs_flux, which is already corrected for source size
  t_cal: 5.5 K +/- 5 %
  diameter: 20 m
  altitude: 1168 m

fits:
  virgo:
    model: onoff
    data:
      file: station.log
      table: onoff
      where: run == "2024.061.16:21" and detector == "1u"
    given:
      zero: zero
      t_cal: t_cal
      flux: fs_flux * flux_scale
      diameter: diameter
      elevation: elevation
      tau: zenith_opacity(frequency, air_temperature, air_humidity, air_pressure, altitude)

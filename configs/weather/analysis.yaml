# The clear sky by ITU-R P.676. The model's own error joins the budget as atmosphere_model.
title: The atmosphere from the weather at the site

inputs:
  frequency: 22.2 GHz
  t_air: 25 +/- 1 deg_C
  humidity: (60 +/- 5) %
  pressure: 985 +/- 2 hPa           # at the site, not reduced to sea level
  altitude: 237 m
  vapour_height: 2 +/- 0.3 km       # how the water is spread with height; it matters most near 22 GHz

derived:
  tau:
    formula: zenith_opacity(frequency, t_air, humidity, pressure, altitude, vapour_height)
    description: zenith opacity
  t_zenith:
    formula: zenith_brightness(frequency, t_air, humidity, pressure, altitude, vapour_height)
    description: atmosphere's noise at the zenith
  t_mean:
    formula: mean_radiating_temperature(frequency, t_air, humidity, pressure, altitude, vapour_height)
    description: atmosphere's mean temperature

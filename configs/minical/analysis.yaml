# A linear receiver shows the same diode step on the sky and on the load; the difference measures its curve.
title: Diode, Tsys and linearity from repeated minicals
simulated: true

inputs:
  t_load: 295 +/- 0.5 K
  t_rx: 30 +/- 2 K

derived:
  t_load_sys: t_load + t_rx

fits:
  t_diode:
    model: constant
    data: {file: minical.csv}
    response: minical_t_diode(sky, sky_diode, load, load_diode, t_load_sys)
    parameters: {value: {description: diode's temperature}}
  t_sys:
    model: constant
    data: {file: minical.csv}
    response: minical_t_sys(sky, sky_diode, load, load_diode, t_load_sys)
    parameters: {value: {description: system temperature}}
  nonlinearity:
    model: constant
    data: {file: minical.csv}
    response: minical_nonlinearity(sky, sky_diode, load, load_diode)
    parameters: {value: {description: non-linearity}}

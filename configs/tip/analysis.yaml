title: Opacity from a skydip
simulated: true

inputs:
  t_atm: 272 +/- 8 K                # the atmosphere's mean temperature, usually 10 to 25 K below the air's

fits:
  tip:
    model: tip
    data: {file: tip.csv}
    given: {t_atm: t_atm, t_cmb: 2.7255 K}

derived:
  transmission_at_30: exp(-tip.tau * curved_airmass(30 deg))

title: Opacity from a skydip
simulated: true
answers: [tip.tau, tip.t_zenith, tip.t_rx, transmission_at_30]

inputs:
  t_atm: 272 +/- 8 K                # the atmosphere's mean temperature, usually 10 to 25 K below the air's

fits:
  tip:
    model: tip
    data: {file: tip.csv}
    given: {t_atm: t_atm, t_cmb: 2.7255 K}

derived:
  transmission_at_30:
    formula: exp(-tip.tau * curved_airmass(30 deg))
    description: transmission at 30 deg elevation

title: Opacity from a skydip
simulated: true
corner: []
method: mcmc
draws: 100
seed: 1
coverage: 0.95
max_steps: 1000
inputs:
  t_atm: 272 +/- 8 K
fits:
  tip:
    model: tip
    data:
      file: ../tip.csv
    given:
      t_atm: t_atm
      t_cmb: 2.7255 K
derived:
  transmission_at_30: exp(-tip.tau * curved_airmass(30 deg))

title: ''
simulated: false
corner: []
method: mcmc
draws: 100
seed: 1
coverage: 0.95
max_steps: 1000
inputs:
  t_atm: 270 +/- 5 K
fits:
  days:
    model: tip
    each: day
    data:
      file: ../tips.csv
    given:
      t_atm: t_atm
derived:
  tau: mean(days.tau)

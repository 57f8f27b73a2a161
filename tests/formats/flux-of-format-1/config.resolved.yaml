title: ''
simulated: false
corner: []
method: mcmc
draws: 1000
seed: 1
coverage: 0.95
max_steps: 1000
inputs:
  flux:
    source: Virgo A
    scale: Baars 1977
    frequency: 4.8 GHz
  t_source: 6.5 K +/- 0.5 %
derived:
  efficiency: aperture_efficiency(t_source, flux, 22 m)

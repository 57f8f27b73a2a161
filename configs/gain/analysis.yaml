title: Gain against elevation, and the surface from Ruze's law
simulated: true

inputs:
  scale: 1 +/- 5 %                  # the error of flux and Tcal, which every point shares

fits:
  curve:
    model: gain_curve
    data: {file: gain.csv}
    response: gain * scale
  dish:
    model: ruze
    data: {file: bands.csv}
    response: efficiency * scale
    noise: {sigma: u * scale}

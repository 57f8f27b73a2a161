title: Subreflector focus in two bands
simulated: true
answers: [band_6cm.best, band_3cm.best, separation, compromise, loss_at_compromise]

inputs:
  in_use: 0 +/- 0.2 mm

fits:
  band_6cm:
    model: focus
    options: {shape: defocus}
    data: {file: 6cm.csv}
    given: {in_use: in_use}
  band_3cm:
    model: focus
    options: {shape: defocus}
    data: {file: 3cm.csv}
    given: {in_use: in_use}

derived:
  separation:
    formula: band_6cm.best - band_3cm.best
    description: distance between the two best positions
  compromise:
    formula: focus_compromise(band_6cm.best, band_6cm.width, band_3cm.best, band_3cm.width)
    description: best position for both bands
  loss_at_compromise:
    formula: 1 - defocus((compromise - band_3cm.best) / band_3cm.width)
    unit: "%"
    description: gain lost there at 3 cm

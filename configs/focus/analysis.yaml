title: Subreflector focus in two bands
simulated: true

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
  separation: band_6cm.best - band_3cm.best
  compromise: focus_compromise(band_6cm.best, band_6cm.width, band_3cm.best, band_3cm.width)
  loss_at_compromise: {formula: 1 - defocus((compromise - band_3cm.best) / band_3cm.width), unit: "%"}

title: A season of tips, seven antennas in four bands
simulated: true
answers: [tip.tau, t_rx_6cm, t_rx_3cm, rate]

inputs:                             # shared by every item, so they never average down
  scale: 1 +/- 2.7 %                # of every Tsys that calibrated a diode
  below_air: 14 +/- 5 K             # how far the atmosphere's mean temperature lies below the air's

fits:
  diode:
    model: diode
    each: [antenna, band]
    data: {file: diodes.csv}
    given: {t_sys: t_sys * scale}
  tip:
    model: tip
    options: {airmass: plane}
    each: file
    data: {file: "tips/{antenna}_{band}_{date}.csv"}
    inputs:                         # each item's own
      t_air: {file: weather.csv, column: t_air, u: 1 K}
    response: diode.t_cal * p_over_dp             # the diode of the same antenna and band
    given: {t_atm: t_air - below_air, t_cmb: 2.7 K}
  ageing:                           # a fit to the items' results
    formula: t_start + rate * (date - 2024-03-04)
    each: antenna
    data: {items: tip, where: band == "6cm"}
    response: t_rx
    parameters:
      t_start: {value: 40, description: receiver temperature on the first day}
      rate: {value: 0, description: rate at which the receiver warms}

derived:                            # t_rx here includes the antenna's own ground noise
  t_rx_6cm:
    formula: mean(tip.t_rx, where=band == "6cm", scatter=true)
    description: mean receiver temperature at 6 cm
  t_rx_3cm:
    formula: mean(tip.t_rx, where=band == "3cm", scatter=true)
    description: mean receiver temperature at 3 cm
  t_rx_ratio: t_rx_3cm / t_rx_6cm
  tau_first_day: weighted_mean(tip.tau, where=band == "3cm" and date == "2024-03-04")
  rate: {formula: mean(ageing.rate), description: mean rate at which the 6 cm receivers warm}
  change: tip[ca01_6cm_2024-03-25].t_rx - tip[ca01_6cm_2024-03-04].t_rx

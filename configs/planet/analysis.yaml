# A planet is a disk, so its flux comes with a diameter. The scan's own width gives the beam that it is corrected in.
title: Efficiency from a drift scan of Jupiter
answers: [efficiency, beam]

inputs:
  jupiter: {source: Jupiter, frequency: 43 GHz, date: 2024-01-01}
  tau: 0.08 +/- 0.008
  scale: 1 +/- 3 %                  # of the kelvins

fits:
  scan:
    model: drift
    data: {file: jupiter.csv}

derived:
  # A disk widens a Gaussian beam's square by ln 2 / 2 times its own, while it is the smaller of the two.
  beam:
    formula: sqrt(scan.width^2 - log(2) / 2 * jupiter.diameter^2)
    unit: arcsec
    description: beam's width
  size: size_disk(beam, jupiter.diameter)
  seen: jupiter / size * exp(-tau * curved_airmass(55 deg))
  efficiency:
    formula: aperture_efficiency(scale * scan.peak, seen, 20 m)
    description: aperture efficiency

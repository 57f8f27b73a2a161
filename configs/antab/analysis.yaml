# 'fitcal antab demoxx.log --rxg c.rxg' writes a fuller config like this one, and the ANTAB file.
title: A VLBI station's system temperatures from its Field System log
simulated: true

inputs:
  diode_scale: 1 +/- 5 %            # true Tcal over that in the .rxg file

series:
  tsys:
    data:
      file: demoxx.log
      table: counts
      join: [{file: c.rxg, table: t_cal, on: [polarisation, frequency], how: linear}]
      where: valid
      leave_out:
        slewing: slewing
        overflow: overflow
        dropout: dropout > 30 %
        interference: abs(excursion) > 5 * scatter + 2 %
    derived:                        # the diode is on for half of the time
      t_sys:
        formula: diode_scale * (diode_t_sys(t_cal, (p_on - p_off) / (p_off - zero)) + t_cal / 2)
        description: system temperature

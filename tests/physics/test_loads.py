"""Hot and cold loads and the noise diode, with the figures of Sinclair & Gough 1991."""

import pytest

from fitcal.physics import loads


def test_eqs_1_to_7_agree_with_one_another():
    t_cold = loads.cold_load(2.7, 5.6, 0.0, 2.2)
    t_hot = loads.hot_load(298.15, t_cold, 0.8)
    y = loads.y_factor(3 + 17.5 + t_hot, 3 + 17.5 + t_cold, zero=3)
    assert (t_hot, y) == pytest.approx((240.62, 9.21857))
    assert (
        loads.receiver_temperature(y, t_hot, t_cold),
        loads.system_temperature(y, t_hot, t_cold),
    ) == pytest.approx((17.5, 28))
    assert loads.diode_t_sys(loads.diode_t_cal(28, 0.05), 0.05) == pytest.approx(28)
    assert loads.baseline_flux(0.01, 25, 100, 11) == pytest.approx(5.5)


def test_the_y_factor_of_a_detector_with_no_zero_is_the_ratio_of_the_powers():
    assert loads.y_factor(27, 4) == 6.75


def test_a_diode_that_adds_a_twentieth_is_a_twentieth_of_the_system():
    assert loads.diode_t_sys(1.4, 0.05) == pytest.approx(28)
    assert loads.diode_t_cal(28, 0.05) == pytest.approx(1.4)


def test_spillover_adds_to_the_cold_load():
    # Table 2 at 3 cm: 66 K in all, of which the receiver has 53 K and spillover none.
    assert loads.cold_load(2.7, 6.3, 0, 4.0) == pytest.approx(66 - 53)
    assert loads.cold_load(2.7, 6.3, 1.5, 4.0) == pytest.approx(66 - 53 + 1.5)

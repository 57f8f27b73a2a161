"""Every calibrator's flux density on every scale, its fading, and its names."""

from dataclasses import FrozenInstanceError
from itertools import combinations

import numpy as np
import pytest

from fitcal.physics import flux

# The source, the ends of its range in GHz, and its flux density in Jy at the lower end, at the geometric mean
# of the ends and at the upper end. They were worked out without fitcal, from a transcription of the spectra
# of Baars et al. 1977, Ott et al. 1994 and Perley & Butler 2017 that is kept apart from fitcal's tables.
FLUXES = {
    "baars1977": [
        ("Virgo A", 0.4, 25, (624.65, 106.414, 18.1286)),
        ("Taurus A", 1, 35, (1042.32, 612.579, 360.018)),
        ("Cygnus A", 0.02, 2, (31936.7, 8874.09, 1086.32)),
        ("Cygnus A", 2, 31, (1133.75, 206.126, 37.4754)),
        ("Cassiopeia A", 0.3, 31, (6880.45, 1153.81, 193.487)),
        ("3C48", 0.405, 15, (39.0744, 9.95971, 1.71719)),
        ("3C147", 0.405, 15, (47.9236, 14.634, 2.65339)),
        ("3C286", 0.405, 15, (25.0221, 11.0633, 3.44264)),
        ("3C295", 0.405, 15, (53.7476, 13.3599, 1.61258)),
        ("3C123", 0.405, 15, (118.231, 30.7401, 5.62497)),
        ("3C161", 0.405, 10.7, (40.9771, 14.1014, 3.08931)),
        ("Hydra A", 0.405, 10.7, (133.112, 30.0081, 6.76489)),
        ("3C227", 0.405, 15, (20.1203, 4.5186, 1.01478)),
        ("3C249.1", 0.405, 15, (6.08632, 1.52091, 0.230845)),
        ("Hercules A", 0.405, 10.7, (165.942, 29.6499, 5.29771)),
        ("3C353", 0.405, 10.7, (130.099, 42.7441, 10.8964)),
        ("DR21", 7, 31, (21.9229, 20.0205, 18.2833)),
        ("NGC7027", 10, 31, (6.48634, 6.03669, 5.6182)),
    ],
    "ott1994": [
        ("3C48", 1.408, 23.78, (16.3005, 4.77608, 1.12636)),
        ("3C123", 1.408, 23.78, (47.3906, 13.5471, 2.91458)),
        ("3C147", 1.408, 23.78, (22.034, 6.60404, 1.65515)),
        ("3C161", 1.408, 10.55, (18.6043, 8.20057, 2.95552)),
        ("Hydra A", 1.408, 10.55, (42.713, 16.6184, 6.54021)),
        ("3C227", 1.408, 4.75, (7.60573, 4.52814, 2.9655)),
        ("3C249.1", 1.408, 4.75, (2.27785, 1.37515, 0.819479)),
        ("Virgo A", 1.408, 10.55, (203.146, 91.5455, 40.249)),
        ("3C286", 1.408, 43.2, (14.6208, 5.478, 1.35065)),
        ("3C295", 1.408, 32, (22.2488, 4.52867, 0.537608)),
        ("3C309.1", 1.408, 32, (7.43498, 2.50263, 0.778385)),
        ("Hercules A", 1.408, 10.55, (46.9291, 15.975, 4.95634)),
        ("3C353", 1.408, 10.55, (56.303, 25.9159, 11.0091)),
        ("Cygnus A", 4.75, 10.55, (403.622, 216.168, 115.774)),
        ("NGC7027", 10.55, 43.2, (6.06575, 5.51905, 5.02164)),
    ],
    "perleybutler2017": [
        ("J0133-3629", 0.2, 4, (24.9244, 11.8999, 3.66325)),
        ("3C48", 0.05, 50, (74.8718, 14.7175, 0.54177)),
        ("Fornax A", 0.2, 0.5, (477.793, 353.021, 260.832)),
        ("3C123", 0.05, 50, (540.308, 43.7072, 1.30872)),
        ("J0444-2809", 0.2, 2, (34.537, 13.9375, 4.91227)),
        ("3C138", 0.2, 50, (19.4957, 5.26101, 0.708496)),
        ("Pictor A", 0.2, 4, (265.476, 94.1938, 28.9384)),
        ("Taurus A", 0.05, 4, (2007.61, 1058.38, 615.061)),
        ("3C147", 0.05, 50, (43.2425, 20.2112, 1.06166)),
        ("3C196", 0.05, 50, (173.363, 12.9205, 0.29146)),
        ("Hydra A", 0.05, 12, (882.603, 75.905, 5.17139)),
        ("Virgo A", 0.05, 3, (2634.87, 592.578, 111.782)),
        ("3C286", 0.05, 50, (28.2821, 14.1771, 1.37549)),
        ("3C295", 0.05, 50, (153.674, 20.2541, 0.33795)),
        ("Hercules A", 0.2, 12, (315.917, 42.8116, 4.10399)),
        ("3C353", 0.2, 4, (210.807, 78.7213, 24.7082)),
        ("3C380", 0.05, 4, (188.836, 32.6549, 5.96345)),
        ("Cygnus A", 0.05, 12, (22146, 2871.97, 123.835)),
        ("3C444", 0.2, 12, (62.8861, 8.16711, 0.688429)),
        ("Cassiopeia A", 0.2, 4, (7780.5, 2481.73, 754.758)),
    ],
}


def jansky(key, source, frequency):
    scale = flux.SCALES[key]
    return scale.flux(scale.spectrum(source, frequency), frequency)


@pytest.mark.parametrize("key", flux.SCALES)
def test_every_calibrator_has_its_published_range_and_flux_densities(key):
    scale = flux.SCALES[key]
    assert sorted(s.source for s in scale.spectra) == sorted(source for source, *_ in FLUXES[key])
    for source, low, high, expected in FLUXES[key]:
        middle = np.sqrt(low * high)
        spectrum = scale.spectrum(source, middle)
        assert (spectrum.source, spectrum.low, spectrum.high) == (source, low, high)
        found = scale.flux(spectrum, np.array([low, middle, high]))
        assert found == pytest.approx(expected, rel=5e-6), source


@pytest.mark.parametrize("source", ["3C48", "3C123", "3C147", "3C286", "3C295", "Hydra A", "Virgo A"])
def test_the_scales_agree_on_the_main_calibrators_within_their_error(source):
    for one, other in combinations(flux.SCALES, 2):
        assert jansky(one, source, 2.3) == pytest.approx(jansky(other, source, 2.3), rel=flux.SCALE_ERROR)


@pytest.mark.parametrize(("frequency", "low"), [(0.01, 0.02), (1.99, 0.02), (2.01, 2), (100, 2)])
def test_of_two_spectra_the_one_that_holds_the_frequency_or_the_nearer_is_used(frequency, low):
    assert flux.SCALES["baars1977"].spectrum("Cygnus A", frequency).low == low


def test_a_scale_has_no_spectrum_for_a_source_that_it_leaves_out():
    assert flux.SCALES["ott1994"].spectrum("Cassiopeia A", 5) is None


@pytest.mark.parametrize(
    ("key", "source", "epoch", "frequency", "percent_a_year", "u_percent"),
    [
        # Baars et al. 1977: 0.97 - 0.30 log10(f / GHz) per cent a year.
        ("baars1977", "Cassiopeia A", 1980, 1, 0.97, 0.2),
        ("baars1977", "Cassiopeia A", 1980, 10, 0.67, 0.2),
        # Trotter et al. 2017.
        ("perleybutler2017", "Cassiopeia A", 2016.5, 1.4, 0.67, 0.2),
        # Aller & Reynolds 1985.
        ("baars1977", "Taurus A", 1977, 8, 0.167, 0.06),
        ("perleybutler2017", "Taurus A", 2016.5, 3, 0.167, 0.06),
    ],
)
def test_supernova_remnants_fade_at_the_published_rates(
    key, source, epoch, frequency, percent_a_year, u_percent
):
    fading, years = flux.SCALES[key].fading[source], np.array([-10, 0, 1, 40])
    assert fading.factor(frequency, epoch + years) == pytest.approx((1 - percent_a_year / 100) ** years)
    # The rate's uncertainty is fitcal's own choice. It builds up over the years, beside the scale's 5 %.
    assert 100 * flux.relative_error(fading, epoch + 40) == pytest.approx(np.hypot(5, 40 * u_percent))


def test_without_fading_or_without_a_date_the_error_is_that_of_the_scale():
    assert flux.relative_error(None, 2020) == 0.05
    assert flux.relative_error(flux.SCALES["baars1977"].fading["Taurus A"], None, 0.02) == 0.02


@pytest.mark.parametrize(
    ("name", "source"),
    [
        ("3c 286", "3C286"),
        ("J1331+3030", "3C286"),
        ("3C 405", "Cygnus A"),
        ("crab nebula", "Taurus A"),
        ("ngc-7027", "NGC7027"),
        ("3C28", None),
    ],
)
def test_a_source_is_found_by_any_of_its_names(name, source):
    assert flux.find_source(name) == source


@pytest.mark.parametrize(
    ("name", "key"),
    [
        ("Baars et al. 1977", "baars1977"),
        ("Ott 94", "ott1994"),
        ("Perley and Butler", "perleybutler2017"),
        ("PB17", "perleybutler2017"),
        ("Perley & Butler 2013", None),
    ],
)
def test_a_scale_is_found_by_any_of_its_names(name, key):
    assert flux.find_scale(name) == key


def test_one_analysis_cannot_change_a_scale_for_the_next():
    scale = flux.SCALES["baars1977"]
    with pytest.raises(FrozenInstanceError):
        scale.pivot = 1
    with pytest.raises(FrozenInstanceError):
        scale.fading["Taurus A"].rate = 0

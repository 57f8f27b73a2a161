"""The worked examples of the GUM (JCGM 100:2008, annex H) and its Supplement 1 (JCGM 101:2008, section 9).

The examples and their results are those of the Joint Committee for Guides in Metrology. The figures were
read from programs that quote them (GTC, suncal and others), not from the standards themselves. Results are
written as text, which keeps the place of their last digit.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import stats


class Example(NamedTuple):
    config: dict
    linear: dict[str, str]  # for each result: its value, u and, if published, the ends of its interval
    monte_carlo: str = ""  # of the only result: its mean, its standard deviation and the ends of an interval
    interval: str = "shortest"  # or "symmetric"
    linear_valid: bool | None = None  # None where the verdict is not tested


def normal(value, u, dof=None):
    return {"value": value, "u": u} | ({"dist": "normal", "dof": dof} if dof else {})


def bounded(value, half_width, dist="uniform", **more):
    return {"dist": dist, "value": value, "half_width": half_width, **more}


def student(value, scale, dof):
    return {"dist": "t", "value": value, "scale": scale, "dof": dof}


# H.1 and 9.5: the length of an end gauge in nm, from its comparison with a standard.
LENGTH = "l_s + d0 + d1 + d2 - l_s * (d_alpha * (theta_bar + Delta) + alpha_s * d_theta)"
END_GAUGE = {
    "l_s": normal(50_000_623, 25, 18),
    "d0": normal(215, 5.8, 24),
    "d1": normal(0, 3.9, 5),
    "d2": normal(0, 6.7, 8),
    "alpha_s": bounded(11.5e-6, 2e-6),
    "theta_bar": normal(-0.1, 0.2),
    "Delta": bounded(0, 0.5, "arcsine"),
    "d_alpha": bounded(0, 1e-6, dof=50),
    "d_theta": bounded(0, 0.05, dof=2),
}
GAUGE_BLOCK = END_GAUGE | {
    "l_s": student(50_000_623, 25, 18),
    "d0": student(215, 6, 24),
    "d1": student(0, 4, 5),
    "d2": student(0, 7, 8),
    "d_alpha": bounded(0, 1e-6, "curvilinear_trapezoid", d=0.1e-6, dof=50),
    "d_theta": bounded(0, 0.05, "curvilinear_trapezoid", d=0.025, dof=2),
}

# H.2: five simultaneous readings of a voltage, a current and the phase between them.
READINGS = {
    "V": [5.007, 4.994, 5.005, 4.990, 4.999],
    "I": [19.663e-3, 19.639e-3, 19.640e-3, 19.685e-3, 19.678e-3],
    "phi": [1.0456, 1.0438, 1.0468, 1.0428, 1.0433],
}
IMPEDANCE = {
    "inputs": {name: normal(np.mean(x), stats.sem(x), 4) for name, x in READINGS.items()},
    "correlations": [
        [a, b, np.corrcoef(READINGS[a], READINGS[b])[0, 1]] for a, b in combinations(READINGS, 2)
    ],
    "derived": {"R": "V / I * cos(phi)", "X": "V / I * sin(phi)", "Z": "V / I"},
}

# H.3: a thermometer's readings t and their corrections b, in degrees Celsius.
THERMOMETER = {
    "t": [21.521, 22.012, 22.512, 23.003, 23.507, 23.999, 24.513, 25.002, 25.503, 26.010, 26.511],
    "b": [-0.171, -0.169, -0.166, -0.159, -0.164, -0.165, -0.156, -0.157, -0.159, -0.161, -0.160],
}

# 9.3: a weight's excess over 100 g in mg, corrected for the buoyancy of air.
MASS = {
    "inputs": {
        "m_Rc": normal(100_000, 0.05),
        "dm_Rc": normal(1.234, 0.02),
        "rho_a": bounded(1.2, 0.1),
        "rho_W": bounded(8000, 1000),
        "rho_R": bounded(8000, 50),
    },
    "derived": {"dm": "(m_Rc + dm_Rc) * (1 + (rho_a - 1.2) * (1 / rho_W - 1 / rho_R)) - 100000"},
}


def correction_at_30_degrees():
    """H.3 with its line fitted by numpy, so that only the propagation is left to fitcal."""
    (y2, y1), covariance = np.polyfit(np.array(THERMOMETER["t"]) - 20, THERMOMETER["b"], 1, cov=True)
    u2, u1 = np.sqrt(np.diag(covariance))
    return {
        "inputs": {"y1": normal(y1, u1, 9), "y2": normal(y2, u2, 9)},
        "correlations": [["y1", "y2", covariance[0, 1] / (u1 * u2)]],
        "derived": {"b30": "y1 + y2 * (30 - 20)"},
    }


def sum_of_four(dist, last_u=1):
    """9.2."""
    inputs = {f"X{n}": {"dist": dist, "value": 0, "u": last_u if n == 4 else 1} for n in (1, 2, 3, 4)}
    return {"inputs": inputs, "derived": {"Y": "X1 + X2 + X3 + X4"}}


def comparison_loss(x1, r):
    """9.4: the loss of a microwave power meter whose reflection coefficient is X1 + i X2."""
    return {
        "inputs": {"X1": normal(x1, 0.005), "X2": normal(0, 0.005)},
        "correlations": [["X1", "X2", r]] if r else [],
        "derived": {"dY": "X1^2 + X2^2"},
    }


EXAMPLES = {
    "H1_end_gauge": Example(
        {"inputs": END_GAUGE, "derived": {"l": LENGTH}, "coverage": 0.99}, {"l": "50000838 32"}
    ),
    # The GUM prints u(X) as 0.295. Its readings give 0.2956, so its third digit is tested apart.
    "H2_resistance_reactance": Example(
        IMPEDANCE, {"R": "127.732 0.071", "X": "219.847 0.30", "Z": "254.26 0.236"}
    ),
    "H3_thermometer": Example(correction_at_30_degrees(), {"b30": "-0.1494 0.0041"}),
    "S1_9.2.2_additive_normal": Example(
        sum_of_four("normal"),
        {"Y": "0.00 2.00 -3.92 3.92"},
        "0.00 2.00 -3.92 3.92",
        "symmetric",
        linear_valid=True,
    ),
    "S1_9.2.3_additive_uniform": Example(
        sum_of_four("uniform"), {"Y": "0.00 2.00 -3.92 3.92"}, "0.00 2.00 -3.88 3.88", "symmetric"
    ),
    "S1_9.2.4_additive_dominant": Example(
        sum_of_four("uniform", last_u=10),
        {"Y": "0.0 10.1 -19.9 19.9"},
        "0.0 10.1 -17.0 17.0",
        "symmetric",
        linear_valid=False,
    ),
    "S1_9.3_mass": Example(
        MASS, {"dm": "1.2340 0.0539 1.1285 1.3395"}, "1.2341 0.0754 1.0834 1.3825", linear_valid=False
    ),
    "S1_9.4_loss_x0.000_r0.0": Example(
        comparison_loss(0, 0), {"dY": "0e-6 0e-6 0e-6 0e-6"}, "50e-6 50e-6 0e-6 150e-6", linear_valid=False
    ),
    "S1_9.4_loss_x0.010_r0.0": Example(
        comparison_loss(0.01, 0),
        {"dY": "100e-6 100e-6 -96e-6 296e-6"},
        "150e-6 112e-6 0e-6 367e-6",
        linear_valid=False,
    ),
    "S1_9.4_loss_x0.050_r0.0": Example(
        comparison_loss(0.05, 0), {"dY": "2500e-6 500e-6 1520e-6 3480e-6"}, "2551e-6 502e-6 1590e-6 3543e-6"
    ),
    "S1_9.4_loss_x0.000_r0.9": Example(
        comparison_loss(0, 0.9), {"dY": "0e-6 0e-6"}, "50e-6 67e-6 0e-6 185e-6", linear_valid=False
    ),
    "S1_9.4_loss_x0.010_r0.9": Example(
        comparison_loss(0.01, 0.9), {"dY": "100e-6 100e-6"}, "150e-6 121e-6 13e-6 398e-6", linear_valid=False
    ),
    "S1_9.4_loss_x0.050_r0.9": Example(
        comparison_loss(0.05, 0.9), {"dY": "2500e-6 500e-6"}, "2551e-6 504e-6 1628e-6 3555e-6"
    ),
    "S1_9.5_gauge_block": Example(
        {"inputs": GAUGE_BLOCK, "derived": {"dL": f"{LENGTH} - 50000000"}, "coverage": 0.99},
        {"dL": "838 32 745 931"},
        "838 36 745 932",
    ),
}

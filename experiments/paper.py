"""Figures printed in Choi, Li, Yau and Zhao, "Predicting Future Change-points in Time Series", arXiv 2405.09485."""

from tass_jax import Params

MODEL_21 = Params(a=[-3, 2], phi=[-0.3, 0.6], sigma=[1, 2], r=[0.6], alpha=0.5, beta=50)
PARAMETERS = ("phi[0]", "phi[1]", "a[0]", "a[1]", "alpha", "beta", "r[0]", "sigma[0]", "sigma[1]")
MEANS = {
    1000: (-0.303, 0.593, -3.003, 1.885, 0.611, 58.84, 0.602, 1.005, 1.994),
    2000: (-0.304, 0.599, -3.004, 1.880, 0.563, 54.02, 0.602, 1.005, 2.002),
    3000: (-0.304, 0.601, -3.003, 1.885, 0.517, 49.35, 0.601, 1.005, 2.006),
}
RMSES = {
    1000: (0.035, 0.046, 0.032, 0.297, 0.273, 23.21, 0.026, 0.032, 0.075),
    2000: (0.024, 0.033, 0.022, 0.228, 0.166, 14.74, 0.017, 0.022, 0.052),
    3000: (0.019, 0.026, 0.019, 0.196, 0.124, 10.08, 0.014, 0.019, 0.043),
}
# The prediction error, then the cover at 80, 90 and 95%.
PREDICTION = {1000: (10.97, 78.2, 86.8, 93.4), 2000: (10.49, 79.2, 89.6, 94.2), 3000: (10.23, 79.6, 89.8, 95.0)}
TESTS = ("noise_ljung_box", "clock_ljung_box", "noise_anderson_darling", "clock_anderson_darling")
SIZES = {1000: (6.4, 3.8, 7.0, 4.2), 2000: (4.2, 4.2, 6.0, 5.4), 3000: (4.6, 4.8, 5.2, 4.4)}
POWERS = {30: (44.4, 5.6, 99.6, 85.0), 40: (51.2, 7.8, 100.0, 96.0), 50: (61.4, 10.2, 100.0, 98.6)}

PJM_WEEKS, PJM_TRAINING = 630, 555
PJM_ESTIMATES = {
    555: (0.324, 0.628, 9.272, 11.60, 0.211, 5.088, 0.298, 0.351, 0.990),
    630: (0.328, 0.617, 9.276, 11.60, 0.223, 4.910, 0.279, 0.350, 1.045),
}
# Weeks count from 1, as in the paper.
PJM_CHANGES = (567, 578, 596, 603, 621, 629)
PJM_PREDICTED = (569, 577, 594, 602, 619, 626)
PJM_INTERVALS = {
    80: ((560, 580), (565, 590), (577, 612), (584, 621), (597, 641), (604, 650)),
    90: ((558, 584), (562, 595), (574, 618), (579, 627), (592, 648), (598, 657)),
    95: ((557, 588), (560, 599), (570, 623), (576, 633), (587, 655), (593, 664)),
}
PJM_P_VALUES = (0.058, 0.983, 0.639, 0.215)
PJM_VALUE_ERRORS = {"TASS": (1.17, 0.88, 7.78), "SARIMA": (1.52, 1.27, 11.55)}


def printed(table: dict[int, tuple[float, ...]], n: int, model: Params) -> tuple[float, ...]:
    """The paper's row for this size, if the model is the paper's."""
    return table.get(n, ()) if model.to_dict() == MODEL_21.to_dict() else ()

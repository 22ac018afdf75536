"""The figures that the papers report. The manual's page on the studies lists those that cannot be right."""

from typing import Any

LIKELIHOOD_PAPER = (
    "Litvinenko, Sun, Genton and Keyes, *Likelihood approximation with hierarchical matrices for large "
    "spatial datasets* (2019)"
)
POSTER = (
    "Litvinenko, Genton and Sun's poster, *Hierarchical matrix approximation of large covariance matrices*"
)
PREDICTION_PAPER = (
    "Litvinenko, Kriemann and Berikov, *Identification of unknown parameters and prediction with "
    "hierarchical matrices*"
)
TAPERING_PAPER = "Gorshechnikova and Gaetan, *Application of hierarchical matrices in spatial statistics*"

# fmt: off
GRID_POINTS = 16_641
# Table 2. (length, eps): errors of log|C|, of C (Frobenius, spectral) and of the inverse; compression in %
BY_EPS = {
    (0.0334, 1e-1): (3.2e-4, 7.0e-3, 7.6e-3, 2.9, 91.8),
    (0.0334, 1e-2): (1.6e-6, 1.0e-3, 6.7e-4, 9.9e-2, 91.6),
    (0.0334, 1e-4): (1.8e-9, 1.0e-5, 7.3e-6, 2.0e-3, 89.8),
    (0.0334, 1e-8): (4.7e-13, 1.3e-9, 6e-10, 2.1e-7, 87.3),
    (0.2337, 1e-4): (9.8e-5, 8.1e-5, 1.4e-5, 2.5e-1, 91.5),
    (0.2337, 1e-8): (1.5e-9, 1.1e-8, 1.5e-9, 4e-5, 88.7),
}
# Table 3 (nu 1.5) and the poster (nu 0.5). (nu, length, rank): KL divergence, |C - C~|_2, inverse error
BY_RANK = {
    (1.5, 0.25, 20): (0.12, 5.3e-7, 4.5),
    (1.5, 0.25, 30): (3.2e-5, 1.3e-9, 4.8e-3),
    (1.5, 0.25, 40): (6.5e-8, 1.5e-11, 7.4e-6),
    (1.5, 0.25, 50): (8.3e-10, 2.0e-13, 1.5e-7),
    (1.5, 0.75, 20): (2.7, 2e-7, 72.0),
    (1.5, 0.75, 30): (0.4, 5e-10, 20.0),
    (1.5, 0.75, 40): (1e-2, 8e-12, 0.5),
    (1.5, 0.75, 50): (3e-3, 1.5e-13, 0.1),
    (0.5, 0.25, 10): (2.6e-3, 7.7e-4, 6.0e-2),
    (0.5, 0.25, 15): (1.0e-5, 2.0e-5, 8.0e-4),
    (0.5, 0.25, 50): (3.4e-13, 2.0e-13, 4e-11),
    (0.5, 0.75, 10): (0.2, 7.0e-4, 3.1),
    (0.5, 0.75, 15): (9e-4, 1.1e-5, 0.02),
    (0.5, 0.75, 50): (5e-12, 2.4e-13, 2.7e-9),
}
NORM_BY_KERNEL = {(1.5, 0.25): 720, (1.5, 0.75): 1068, (0.5, 0.25): 212, (0.5, 0.75): 568}
# Table 4. n: variance, length, nu; the factor's seconds, MB and inverse error
MOISTURE_BY_N = {
    2000: (1.07, 2.71, 0.257, 0.07, 5.2, 6.7e-4),
    4000: (1.02, 3.03, 0.228, 0.17, 13, 1.5e-4),
    8000: (1.03, 3.62, 0.223, 0.36, 32, 3.1e-4),
    16_000: (0.95, 1.73, 0.252, 1.11, 75, 2.6e-4),
    32_000: (1.03, 1.93, 0.257, 3.04, 210, 7.4e-5),
    64_000: (1.01, 1.48, 0.272, 11.0, 486, 1.0e-4),
    128_000: (0.94, 0.84, 0.302, 36.7, 1310, 3.8e-5),
}
# Table 5, at 128,000 points. eps: the factor's seconds, kB a point and inverse error
COST_BY_EPS: dict[float, tuple[Any, ...]] = {
    1.0e-7: (21.5, 10.0, 8.4e-5),
    4.0e-7: (16.2, 9.0, 3.5e-4),
    1.6e-6: (13.3, 8.1, 1.3e-3),
    6.4e-6: (10.7, 7.3, 4.4e-3),
    2.6e-5: (8.7, 6.3, 2.0e-2),
    1.0e-4: (7.0, 5.5, 6.4e-2),
    4.1e-4: (6.2, 5.1, 2.8e-1),
    1.6e-3: (5.0, 4.5, 2.5),
    6.4e-3: ("fails",) * 3,
}
# Table 6, at 2,000,000 points. eps: variance, length, nu; the factor's seconds, kB a point and inverse error
MOISTURE_BY_EPS: dict[float, tuple[Any, ...]] = {
    1e-4: ("fails",) * 6,
    1e-5: (1.01, 1.39, 0.325, 241, 8.11, 8.1e-2),
    1e-6: (1.04, 1.41, 0.323, 379, 10.3, 5.7e-2),
    1e-7: (1.05, 1.39, 0.330, 601, 14.0, 2.7e-3),
    1e-8: (1.06, 1.38, 0.329, 1057, 18.0, 1.5e-4),
}
# Table 7. n: |C|_F, |C|_2, |L|_F, |L|_2, |inv(C)|_2
NORMS = {
    32_000: (241, 7.70, 182, 3.2, 2.90),
    64_000: (410, 13.5, 262, 4.5, 2.97),
    128_000: (739, 24.0, 379, 6.4, 3.05),
}
# The poster. (n, rank): MB, seconds; errors on a random vector, of ten eigenvalues, and spectral
CUBE = {
    (4000, 10): (3, 0.08, 7e-3, 7.0e-2, 2.0e-4),
    (10_500, 18): (19, 0.4, 7e-4, 5.5e-2, 1.0e-4),
    (21_000, 25): (64, 1.4, 1e-5, 5.0e-2, 4.4e-6),
}
# The prediction paper's Table 1. The data set: variance, length, nu, nugget, MLOE, MMOM, RMSE
KAUST = {
    "nu2.3_len0.0175": (0.29, 0.0106, 2.471, 2.5e-14, 2.2e-2, 4.8e-1, 4e-3),
    "nu1.5_len0.0211": (1.762, 0.0223, 1.501, 1.1e-14, 1.8e-4, 8.8e-2, 2.4e-2),
    "nu0.6_len0.0309": (1.478, 0.0305, 0.600, 1.0e-10, 2.0e-6, 8.0e-3, 0.23),
    "nu2.3_len0.0526": (1.09, 0.0176, 1.522, 7.0e-14, 1.8, 3566, 5.6e-4),
    "nu1.5_len0.0632": (0.95, 0.0781, 0.714, 1.3e-13, 2.2e-1, 100, 5.4e-3),
    "nu0.6_len0.0928": (1.32, 0.0826, 0.601, 1.22e-27, 5.4e-4, 5.3e-2, 0.12),
    "nu1.5_len0.1686": (2.38, 0.4370, 0.795, 2.47e-8, 2.5e-1, 164, 2e-3),
    "nu0.6_len0.2475": (1.2, 0.2043, 0.601, 4.1e-17, 2.8e-3, 6.4e-2, 6.6e-2),
}
# Its Tables 2 and 3. The test: variance, length, nu, nugget of a Gaussian model
TEST_2_ESTIMATES = {
    "2a-1": (7.7, 0.07, 1.037, 1.6e-15),
    "2a-2": (31, 0.047, 1.066, 4.0e-14),
    "2b-1": (3.72, 1.14383, 0.94636, 4.4e-3),
    "2b-2": (0.92, 0.012496, 1.30867, 8.5e-9),
}
# Its Table 5
TEST_2_RMSE = {
    "2a-1": {"gaussian": 0.057, "neighbours": 0.129, "forest": 0.226, "network": 0.243},
    "2a-2": {"gaussian": 0.14, "neighbours": 0.357, "forest": 0.607, "network": 0.74},
    "2b-1": {"gaussian": 0.25, "neighbours": 0.007},
    "2b-2": {"gaussian": 0.021, "neighbours": 0.04},
}
# The tapering paper's Figure 2. (n, the taper's range): per cent of the entries that are not zero
TAPER_DENSITY = {
    (2000, 0.15): 0.2, (4000, 0.15): 0.15, (8000, 0.15): 0.1,
    (2000, 0.3): 0.5, (4000, 0.3): 0.38, (8000, 0.3): 0.27,
    (2000, 0.5): 1.5, (4000, 0.5): 1.33, (8000, 0.5): 1.12,
}
# fmt: on

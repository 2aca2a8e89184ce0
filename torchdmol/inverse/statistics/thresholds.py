"""Every statistical threshold, and the false-alarm rate that it follows from.

A *decision* picks between two models that both give a fair answer, so a wrong one costs little. An *alarm*
tells the user that something is wrong. A fit makes some tens of such tests, on noise that is only roughly
known, so each one's rate is far below what is wanted of the whole.

A significant effect may still be too slight to matter. The *effect sizes* say what does.
"""

import math

from scipy.special import chdtri, ndtri, stdtrit

OVERRULE = 1e-2  # the chance that the prior of a sound size is widened, which only widens the error bars
DECISION = 1e-3  # the chance that one decision goes to the richer model when the simpler is true
ALARM = 1e-5  # the chance that one test raises a false alarm
OUTLIER = 0.05  # the chance that any sound point of a data set is rejected
SUSPECT = 3e-8  # the chance that one sound point is set aside before any fit
SOUND_STEP = 1e-4  # the chance that one elastic step of a series is left out, or that noise passes for a step
NOISE_DRAWS = 32  # simulated residuals, against which a real one is judged
MOST_REGIONS = 20  # of a map


def sigmas(rate: float) -> float:
    """The two-sided critical value of the normal distribution, at that false-alarm rate."""
    return float(-ndtri(rate / 2))


def chi_squared(freedom: float, rate: float) -> float:
    """The critical value of χ² with ``freedom`` degrees of freedom, at that false-alarm rate."""
    return float(chdtri(freedom, rate))


ALARM_SIGMAS = sigmas(ALARM)  # 4.4
DECISION_SIGMAS = sigmas(DECISION)  # 3.3

STEP_SIGMAS = sigmas(SOUND_STEP)  # 3.9
# The length of a point's residual over the median length, which has Rayleigh's tail 2^(−ratio²).
SUSPECT_MEDIANS = math.sqrt(-math.log2(SUSPECT))  # 5.0
# The fall in χ² that admits a longer correlation of the noise. A wrong one only widens the error bars.
LONGER_CORRELATION = chi_squared(1, 10 * DECISION)  # 6.6
# The power of a smoothed residual against simulated ones: Student's t, one-sided.
PATTERN_SIGMAS = float(-stdtrit(NOISE_DRAWS - 1, ALARM))  # 5.0
# The same for correlation, as the largest over about ten lengths.
CORRELATION_SIGMAS = float(-stdtrit(NOISE_DRAWS - 1, ALARM / 10))  # 5.8
# The χ² by which the highest peak of a smoothed residual must pass its mean: the tail is e^(−χ²/2).
PEAK_MARGIN = -2 * math.log(ALARM)  # 23


def region_chi_squared(freedom: int) -> float:
    """The χ² that makes one of a map's candidate regions real."""
    return chi_squared(freedom, ALARM / MOST_REGIONS)


def interface_penalty(count: int) -> float:
    """The fall in χ² that one more interface must bring to ``count`` values: half of BIC's for 7 unknowns."""
    return 3.5 * math.log(count)


# Effect sizes
PATTERN_POWER = 2.0  # the power of a smoothed residual, over that of noise
UNEVEN_NOISE = 1.5  # the factor by which real noise's variance varies from place to place
UNSTEADY_VARIANCE = 9.0  # of the answer between blocks of data, over what noise explains
UNSTEADY_MARGIN = 2.0  # the same, over the largest that simulated noise gave
HOLDING_RISE = 0.05  # the share by which holding an imperfection may raise the sum of squares
WORTH_A_WEIGHT = math.log(1.3)  # between the variances of two groups of points
OVERLAP = 0.1  # of the faces' sliding: a slight error in a crack's direction gives less
STEEPEST_SURFACE = 0.07  # radians, rms; lengths along such a slope are a quarter of a percent short
LARGEST_MISMATCH = 0.01  # the rms of a pattern over that of the deformation
HIGHEST_PRICE = 0.12  # the largest mismatch line in a budget: it is only a linear estimate
OPEN_CRACK = 10.0  # K_I over its deviation, for a crack that is plainly open
FREE_STD = 0.5  # of a relative change: beyond this, a linear error bar means nothing

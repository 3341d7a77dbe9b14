"""The sizes and scales that the network which trains and the deployed one share."""

GRID = 16  # pixels along the side of a macroblock. Pictures are padded to it, and tiles start on it

# The profiles. See `models.tiny_restorer.profiles`.
KNEES = (2.0, 2.0, 1.0)  # for each measure, the difference in grey levels that counts half
MEASURES = len(KNEES)
PROFILES = 2 * MEASURES  # each measure as it is, and the part of it that repeats
LEAST_MEAN = 0.02  # is added to a profile before its logarithm is taken
TREND_REACH = 8  # pixels to each side, whose mean is taken from a profile
LEAST_SPREAD = 0.003  # of a profile
MOST_DEVIATIONS = 3.0  # so that one long edge in the scene does not pass for a grid
USUAL_CONTRAST = 0.15  # of a profile between the edges of a coarse JPEG's blocks and their insides
LAGS = 48  # of the autocorrelation, in pixels
SHORTEST_PERIOD = 3  # at shorter lags any profile is correlated
JUDGED_LAGS = 24
USUAL_COVARIANCE = 0.1  # of a profile with a plain grid
PERIOD_FEATURES = MEASURES * (JUDGED_LAGS - SHORTEST_PERIOD + 1)

# The judge.
BLOCK = 8  # pixels along the side of the blocks that it looks at
BLOCK_SAMPLES = BLOCK**2 * 3 // 2  # with the chroma at half size
ENERGIES = BLOCK_SAMPLES + BLOCK**2  # its luma goes through two transforms
LEAST_ENERGY = 0.05  # of a filter's response, in squared grey levels: about that of rounding
LEAST_ATTENTION = 1e-3
CONDITION = 32  # values that describe the damage to the layers
LEAST_ERROR = 0.5  # is added to a mean squared error before its logarithm is taken
USUAL_LOG_ERROR = 3.0

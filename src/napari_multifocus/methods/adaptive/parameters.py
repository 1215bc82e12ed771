"""The default method's constants, for the reference and the kernels alike.

They were fitted together on all the benchmark scenes, and rounded. The benchmark `sensitivity`
shows how the scores move with each. A tuple is by level, and its last entry serves all further
levels. *Evidence* is detail energy above the noise's, over the noise's.
"""

# Detail
SPIKE_RANGES = 6  # a pixel is a spike if it stands out by so many times its cell's other range
SPIKE_KEPT = 1 / 256  # the share of it that is kept, so that it shows on a noiseless ground
OWN_ENERGY = (1.0, 8.0, 3.0, 2.0)  # a level's own energy, against what is handed down to it
BRIGHTNESS_ENERGY = 0.001  # the energy of being one count brighter than the mean plane

# Noise
NOISE_GAIN = 0.16  # level 0's detail energy for white noise of variance 1
COUNT_NOISE = 0.25  # the least variance of counts: JPEG's steps of one count are no detail
FLOAT_NOISE = 1e-3  # the same for data that is scaled to 16 bits: float32's rounding is none either
CHECKER_CAP = 2.5  # noise is at most so many times what the checker samples show
STANDS_OUT = 2.5  # the peak energy over the lower quartile that noise alone does not reach

# The surroundings, which reach three of the coarsest cells
CHANCE_AROUND = 0.6  # the evidence there that noise alone reaches
TRUSTED_FROM = 0.0025  # their evidence that is half trusted, per plane, since each adds a chance
WITNESS_FROM = 12  # the evidence at which a cell's own depth counts a quarter against theirs
TWO_DEPTHS_FROM = 0.015  # the share of such cells at another depth that halves the trust
GLARE_SHARE = 0.05  # of their evidence, the share that a cell's own must pass to count
AROUND_SHARE = 0.25  # the weight of their curve in the coarsest level's

# Focus curves
COMMON_SHARE = 0.8  # of the energy that all planes have, as from dust, the share that is ignored
HALF_CURVE_AT = 7  # the evidence at which a level's own curve counts half
BORROW_ALWAYS = (0.04, 0.0, 4.0)  # the weight that the next coarser curve always has
BORROW_MOST = (4.0, 2.0, 0.0)  # its further weight where a level has no evidence of its own
BORROW_HALVED_AT = (1.0, 18.0, 1.0)  # the evidence that halves that further weight
BORROWED_SNR = 0.02  # the share of the coarser level's signal-to-noise ratio that is added
SMOOTH_Z_BELOW = 12  # curves are smoothed along Z below about this signal-to-noise ratio

# The vote on the height
VOTE_SPACINGS = (5, 2, 1)  # cells between a cell and its eight voters, in each round
SAME_SURFACE = 1.6  # heights within so many planes of each other lie on one surface
SAME_BRIGHTNESS = 50.0  # the squared contrast, in noise variances, that halves a voter's weight
VOTE_FROM = 1  # the evidence at which a cell's vote has a quarter of its full weight
EDGE_HALVES_VOTE = 6  # the evidence around a cell that halves its vote
HOLD_MOST = 400  # how many times a sure cell can outweigh all its voters
HOLD_FROM = 8  # the evidence that it needs for a sixteenth of that
HOLD_NEAR = 4  # and how much more for each unit of the evidence around it
OWN_HEIGHT_FROM = 15  # the evidence that doubles a cell's weight in the mean of its surface

# Islands
ISLAND_BELOW = 0.25  # the confidence below which a height must fit its surroundings
ISLAND_FOCUS = 0.2  # it does not if their curve is below this share of its peak there
ISLAND_WITNESSES = 0.02  # and few cells have that depth, unlike on the fainter side of a true step

# The decision
WEAK_EVIDENCE = 4  # below this evidence around a cell, level 2 decides for it
GLARE = 0.035  # and so it does below this share of level 2's signal-to-noise ratio

# Confidence
HALF_CONFIDENT_AT = 3  # the evidence, less chance, that gives a confidence of 0.5
CONFIDENT_NOISE = 2  # less variance than this is JPEG's smoothing, and earns no more confidence
CHANCE_IN_A_CELL = 1.3  # the evidence that the best of many planes shows in pure noise
CHANCE_IN_AN_AREA = 0.72  # the same over an area
CHANCE_AT_LEVEL_2 = 3  # and at level 2
MOST_FROM_ONE_CELL = 2.5  # the evidence that one cell can give its area, so that no edge vouches
AREA_GAIN = 10  # the worth of an area's evidence against one cell's
MOST_FROM_LEVEL_2 = 0.5  # little, since bare glass has coarse detail from the specimen's blur
HALF_FROM_LEVEL_2_AT = 30  # the evidence at level 2 that gives half of that
DEPTH_KNOWN_FROM = 5  # the evidence at level 2 from which a curve's width is the depth of focus
USUAL_DEPTH = 3  # planes near focus at once, in the stack that distances in planes refer to
LARGEST_JUMP = 3  # planes: a greater jump in height raises no more doubt
JUMP_BELIEVED_AT = 10  # the evidence at which a jump counts half
BEND_WEIGHT = 0.5  # the doubt from a bend in the final height, against that from a jump
HALVED_BY_ROUGHNESS = 0.25  # planes of both together that halve the confidence

# The blend
STEEPNESS = (1.08, 1.6, 1.4)  # a plane with under 1 - 1 / steepness of the best focus has no weight
STEEPER_WITHOUT_NOISE = 2  # is added to that in a noiseless picture
NOISELESS_FROM = 10_000  # the signal-to-noise ratio at which half of it is
EVEN_BELOW = 0.01  # below about this signal-to-noise ratio, all planes count alike
BASE_STEEPNESS = 3.0  # the steepness for the pyramid's base
BASE_EVEN_BELOW = 0.05  # and the ratio below which its planes count alike
DROPPED_DARKER = 5  # a dropped frame lies so many times further below the median than any above
DROPPED_ENERGY = 1.5  # and has at most so many times the median's detail
CONTRAST_GAIN = 2.9  # the contrast given back for each unit of focus that the blend has lost
CONTRAST_FROM_SNR = 5  # the signal-to-noise ratio at which half of that is given
GRAIN_MARGIN = 2.1  # the finest band is half removed at so many times the noise's energy
SPOT_NOISE = 1.2  # a spot comes back if it stands out by so many times the noise
SPOT_SHARE = 0.11  # plus this share of its range along Z, and in full at twice that
SPOT_SHOULDER = 0.15  # the pixels beside it must stand out by this share, which a hot one's do not

# A second layer, such as the floor beside a hair
SECOND_OVER_VALLEY = (
    10  # its evidence counts above so many times the least between it and the first
)
SECOND_FROM = 0.2  # and half of its coarse detail is added at this evidence
SECOND_SHARE = 0.002  # plus this share of the first layer's
SECOND_IF_SHOWN = 0.5  # a valley that is only hidden, as by a glint's glow, is none

# What hides what
FRONT_FROM = 3  # the evidence of a peak that hides the planes behind it, with `prefer`
FRONT_SHARE = 0.01  # and the least share of the strongest peak that it must have
FRONT_VALLEY = 0.4  # it ends where the energy has fallen to this share
GLINT_CORE = 0.12  # a glint is at least this bright in every plane, as a share of its clipped top
GLOW = 0.02  # near it, a plane is half hidden where it is brighter than the sharp one by this share

# hide_seams, which is plain numpy in `_seams.py`. These were fitted on the Lytro pairs.
SEAM_COST = 0.875  # against a pixel's edge strength
SEAM_BEND = 0.3  # the weight of the second derivative in the edge strength
SEAM_SLOPE = 0.35  # and that of the first


def at_level(table: tuple[float, ...], level: int) -> float:
    return table[min(level, len(table) - 1)]

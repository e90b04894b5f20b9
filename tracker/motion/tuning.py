"""Every constant of the track. None is a length or a speed: those come from the ranges and their scatter.

The reach is the usual distance to the sensors in earshot. A level is the whole error of a clear value. A cost
is a squared error in variances, which is −2 ln of a likelihood. The sizes of the records are in `state.py`.
"""

# Motion. An agility is the density of the white noise that drives the velocity.
CROSSING_TIME = 10.0  # seconds in which a new target may travel its reach. The two give the usual agility
FIRST_AGILITY = 0.3  # of the usual, for the middle model,
AGILITY_RANGE = 30.0  # which may fall this many times below that, and rise this many times above the usual
AGILITY_RATIO = 25.0  # between neighbouring models
SWITCHES = 0.06  # between them, in a second
SETTLING = 0.25  # the agility falls this much more slowly than it rises, since a corner may come
AGILITY_EVIDENCE = 4.0  # epochs that a new path's first agility is worth
VERTICAL = 0.1  # gravity makes most things far less agile up and down than sideways
CLIMB_TIME = 1.0  # seconds for which a vertical speed lasts

# Earshot
EARSHOT_EPOCHS = 16  # for which a sensor counts towards the reach
LONGEST_RANGE = 16.0  # times the ranges' geometric mean: a longer one adds no more to the reach

# Height
HEIGHT_DOUBT = 0.1  # reaches, before any range is heard, and at most
HIDDEN_HEIGHT = 0.03  # reaches, by which the tag of a 2-D site may ride below its sensors
MEASURED_HEIGHT = 0.01  # a measured height's sigma, in those of a range

# Lasting errors
COMMON = 2.0  # levels: the offset that all ranges share,
MAPPED_COMMON = 2.0  # and more where a map has made the level small, since another tag taught that
SCALE = 0.004  # the deviation of the scale,
SCALE_LEVELS = 0.6  # or less, so that it adds no more than this many levels over the reach
OWN_SHARE = 0.3  # of a sensor's lasting variance that is constant. The rest is multipath,
TRAVEL = 10.0  # which changes over this many levels of travel
SLOT_EPOCHS = 4  # of silence, after which a sensor gives up its states to another
UNSLOTTED = 4.0  # times its lasting variance, added to the noise of a sensor that has no states
PIVOT_SHARE = 1 / 16  # of a distance: the furthest that a gradient is taken from the estimate

# Levels, which are learnt
USUAL_LEVEL = 0.5  # the share of a stated variance that a clear value has
LEAST_LEVEL = 0.3  # and the least share, since lasting errors can hide
FIRST_SIGMA = 0.01  # of the reach: a first guess where no sigma is stated
LOOSEST_SIGMA = 0.2  # of the reach: the most that is learnt
FIRST_FIX_DOUBT = 16.0  # the factor by which a first fix may understate the variance
LEVEL_LEAP = 256.0  # the most by which a variance is restarted above its guess, or below its last value
WHITE_SHARE = 0.7  # of a level's variance that is at least white,
LASTING_SHARE = 0.1  # and at least lasting
LEVEL_EVIDENCE = 4.0  # independent values that a first guess is worth
MEMORY = 300.0  # independent values that a level or a calibration rests on
PRIOR_STEP = 1.5  # the factor by which a level must change before the priors follow it
SCATTER_CLIP = 4.0  # the most cost for each spare value that teaches the scatter
LEVEL_CLIP = 16.0  # the cost beyond which a short value teaches the level less and less

# Faulty values
BLOCKED = 0.4  # the share that read long, at the usual distance
BADLY = 0.35  # the share of those that read far too long
EXCESS = 3.5  # levels, by which the first kind reads long,
BAD_EXCESS = 13.0  # and the second
WILD = 0.01  # the share that are anything at all,
WILD_WIDTH = 30.0  # half of them within this many levels
STAYS = 0.75  # how far a sensor's last value sets the chance that its next is blocked
WIDENING = 2.0  # times what a sender adds to a variance: that is mostly a blocked path, which lasts
IMPOSSIBLE_COST = 24.0  # of an error that chance never makes

# Placing a target that is new, lost or vague
VAGUE = 4.0  # squared levels of doubt, beyond which a prediction cannot judge one value
ADRIFT = 1 / 16  # squared reaches of doubt, beyond which the target is lost
BENDING = 16.0  # levels: the least reach that is assumed in asking whether the ranges bend within the doubt
WINDOW = 16.0  # times the variance of the place that was found, about which a belief is narrowed
OFFSET_PRIOR = 16.0  # times the variance of an arrival's prediction: that of its emission's offset

# What else could be true
PRECISE = 0.03  # of the reach: the scatter below which agreement is seldom chance
LOOK_EPOCHS = 4  # for which a sensor's raw value counts
LONG_COST = 6.0  # of a fault that reads long,
SHORT_COST = 13.0  # and of any other fault
DISTINCT_COST = 13.0  # of a place that a prediction rules out, or that is not the same as another
RIVAL_COST = 4.0  # above the best, within which a place cannot be ruled out
JUMP_COST = 24.0  # beyond that, summed over epochs, at which a rival replaces the track
EXCUSED_SHARE = 0.5  # of that sum that is kept in an epoch, where obstacles could explain it
MAJORITY = 2 / 3  # of the looks, which must agree with such a rival
MISFIT_DEVIATIONS = 2.0  # of the track's chi-square, beyond which rivals are sought
CROSSED_RANGES = 5  # the shortest, which are the least often blocked, propose places
REFINED_STARTS = 4  # of those, the best first,
START_DOUBT = 16.0  # each taken to be off by this many variances of a look
REFINING_STEPS = 8  # of Gauss-Newton, at most,
NARROWING = 8  # each of which divides the start's variance by this,
SETTLED_COST = 1 / 16  # until a step changes the cost by less than this
MIRROR_DOUBT = 2.0  # variances of a look that are added before a mirror image is ruled out for an epoch,
SURE_SIDE_DOUBT = 16.0  # and before the track is sure of its side for good

# The radius and the status
UNSEEN = 1.45  # times the lasting errors that show: those that may look like a change of position
MOST_UNSEEN = 4.0  # times the filter's variance and a value's: the most that they add in any direction
ALONE_RADII = 3.0  # a good track's radius is under this many of its own, without rivals,
GOOD_RADIUS = 0.5  # and under this share of the reach

# A large offset or scale is believed if it
LEFT_OVER = 0.15  # leaves this share of the squared residual,
VISIBLE = 0.03  # shows this share of its own square there,
CALIBRATION_COST = 6.0  # is this much likelier than none,
LARGE_MISFIT = 16.0  # removes a misfit of this many stated variances,
LARGE_SCALE = 4.0  # or is a scale that adds this many sigmas over the reach,
SCALES = -0.05, 0.7  # and is physically possible. Bluetooth channel sounding reads about 0.4 long
USUAL_SCALE = 0.15  # the most that a wrong clock or speed of sound gives
CALIBRATION_GAIN = 2.0  # the factor by which it must beat the one in use, for the track to begin again
CALIBRATION_FLOOR = 4.0  # white variances, below which an epoch's misfit adds no more to its weight
OFFSET_DOUBT = 16.0  # squared reaches, of the start from which a large offset is sought
YOUNG_EPOCHS = 32  # each of a target's first epochs is weighed,
CALIBRATION_EPOCHS = 4  # and then one in this many

# Angles
FIRST_ANGLE = 0.09  # radians of error, until that is learnt,
ANGLES = 0.002, 0.35  # and the least and the most that is
LEAST_SHARE = 0.015  # of its variance that is white, and that lasts
ANGLE_TIME = 0.5  # seconds for which an error is averaged at most. Any longer, and the track lags the target
REFLECTED = 0.08  # the share that are of a reflection,
REFLECTION = 0.5  # half of them within this many radians
NEAREST = 0.1  # of the reach: the least distance at which an angle's error is turned into metres

# Bodies
WHEEL = 0.05  # the deviation of the wheels' scale,
GYRO = 0.03  # and of the gyro's
BIAS = 0.01  # of a gyro, in radians a second,
BIAS_TIME = 1000.0  # and the seconds for which that lasts
TURN = 0.5  # the same for the whole rate of turn, where nothing measures it
TURN_TIME = 2.0
TURN_RATIO = 4.0  # between the variances of that rate in neighbouring models
SLIP_TIME = 1.0  # seconds for which a speed that the wheels do not show lasts
SLIP_AGILITY = 4.0  # of the usual: the least that the briskest model of a driven body has
WHEELBASE = 0.1  # of the reach: a slip of this much comes with an error of one radian in yaw
DRIVEN = 0.04  # of the least agility and of the switches, for what the wheels leave unexplained
WORST_WHEELS = 0.1  # of the usual agility: the most that the middle model of a driven body has
DRIVEN_UNSEEN = 0.5  # of the variance of the unseen errors, since the wheels carry a track past them
KNOWN_YAW = 0.6  # radians of deviation, below which a yaw is known
LOST_HEADING = 0.04  # of a heading's length: if one step keeps less, it is drawn afresh
SHRUNKEN_HEADING = 0.5  # of its mean square, which is one: if more is missing, that is given back as doubt
STANDING_TURN = 3.0  # biases: a slower mean turn of a body whose wheels report zero is none,
STANDING_TIME = 0.5  # over these seconds
POSE_STEP = 0.05  # seconds between the poses that are kept for late ranges
FRESH_TAG = 2.0  # seconds for which a tag's own track speaks for it
LEAD_TIME = 0.5  # and over which its distance from its body's track is averaged
LOOSE_RADII = 1.5  # joint radii, by which two tags must be out of place for one to be loose
AIMED_HEADING = 0.9  # the length of the mean heading, from which it helps to judge that

# What else could be true of a yaw
MEASURED_YAW = 0.05  # radians of error in a `yaw` that is sent,
YAW_TIME = 1.0  # which lasts for these seconds, as does that of the tags' own tracks
YAW_GAP = 0.2  # radians by which it may disagree with the rest and be used,
YAW_GAP_TIME = 5.0  # as a mean over these seconds
CHORD_RADII = 3.0  # joint radii of its two ends: the length at which a chord is judged
DISPUTE_RADII = 1.0  # of those, by which a chord may differ from what the wheels foretold,
DRIFT = 0.25  # beside this share of its length
CONTRADICTION = 0.35  # radians by which a source must disagree for the yaw to be learnt afresh
PARDON = 0.1  # the share of a conflict between the rig and the wheels that one sound chord removes
GYRO_ALONE = 20.0  # seconds for which a gyro carries a yaw that nothing else shows
CHORD_COST = 9.0  # the most that one chord or turn counts against a reading of the gyro,
MISREAD_COST = 15.0  # and the sum at which another takes its place

# A sensor that repeats one value
REPEATS = 4  # in a row, before they can be idle
FROZEN_LEVELS = 5.0  # by which the target must have moved, and then the value disagree
STUCK_NOISE = 4.0  # white deviations within which a noisy sensor repeats itself,
STUCK_LEVELS = 12.0  # while the target moves by this much, before it can be stuck
DRAGGED = 2.0  # radii that it may then have dragged the track, where one value misfits
CONTESTED_EPOCHS = 16.0  # of a rival that are remembered while a sensor may be stuck,
BRIEF_CONTEST = 4.0  # which count beyond these,
CONTEST_FADING = 0.3  # and of which each epoch without it takes this much
WATCH_EPOCHS = 4  # for which a watch waits for its sensor

# Two tags with one id
TWIN_RADII = 3.0  # in a jump between two fixes. One that goes back lands this many times nearer
TWIN_RETURNS = 3.0  # to and fro,
TWIN_FADING = 0.95  # of which each fix keeps this share

# What the track tells the fixes
WIDENED_RADII = 1.3  # joint radii from the track, at which a fix is widened. Chance does it once in 150 fixes
OFF_TRACK_RADII = 2.0  # and at which it is flagged
OFF_TRACK_REACH = 0.25  # of the reach, from which only the track's radius counts in that
NOMINAL_RANGES = 20.0  # what the fixes' nominal sigma is worth at first
EXCUSED_LEVELS = 5.0  # a learnt sigma covers bias and motion up to this, and anything larger is a fault

# The map of errors
SLOPE_CELLS = 3.0  # on each side, over which its slope is taken at least
SLOPE_DOUBT = 16.0  # variances of the map: a rise whose square is this large counts half
MAP_UNSEEN = 0.25  # of the map's variance: the errors that may look like a change of position
RELEARNING = 5.0  # e-folds of the levels' evidence that are lost in going from the walk to beyond it
REMAPPED = 0.1  # the change in how far it applies, from which the sensors' offsets are learnt afresh too
LEAST_MAPPED_NOISE = 0.3  # of the white variance that the walk had
OFF_WALK_COST = 6.0  # of a place that the walk has not passed, since targets mostly go where it went
SCAN_EPOCHS = 8  # of which one is searched, while the track is beyond the walk
SCAN_CELLS = 3  # between the places of the walk that the search tries
MAPPED_START_DOUBT = 4.0  # variances of a look at a start, by which that is taken to be off at most
MAPPED_REFINEMENTS = 3  # of a rival, each with the errors at the place that the last has reached

# A map that goes out of date
TILE_CELLS = 8  # along the side of an area that does so as one
TILE_GAIN = 0.2  # the share of one telling value's surprise that its tile takes,
SHEET_GAIN = 0.1  # its whole sheet,
SITE_GAIN = 0.02  # and the site
ABANDONED = 0.3, 0.45  # of the whole site's errors: between these, all of the map is given up
TELLING = 4.0  # variances: a taught error whose square is this large tells half as much as a huge one
CHANGE = 0.5  # of a taught error: its deviation while the position is fitted to test the map
MOST_SURPRISE = 1.4  # taught errors, beyond which a value has met a passing obstacle or a fault
TOLERATED = 0.2  # of the taught errors, which may seem gone by chance,
OUT_OF_DATE = 0.8  # and at which the map is no longer used

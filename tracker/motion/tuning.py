"""Every constant of the track, with its reason. None describes a site: each is a prior, a ratio or a memory.

A level is the error of a clear range, as the track has learnt it. Odds are natural logarithms.
"""

# Motion. An agility is the density of the white noise that drives the velocity, in m²/s³.
FIRST_AGILITY = 0.3  # walking
LEAST_AGILITY = 1e-9  # a parked tag that reports once an hour
MOST_AGILITY = 1e3  # a racing drone
MODEL_RATIO = 30.0  # brisk over calm: far enough apart to tell, near enough for one of them to fit
BRISK_SHARE = 0.45  # of belief, at which the agility settles: lag costs more than jitter
SOJOURN = 3.0  # seconds that a manoeuvre lasts, or the calm between two,
SOJOURN_EPOCHS = 10.0  # or this many epochs on a slow feed
ADAPTATION_TIME = 12.0  # seconds in which the agility can change by the model ratio,
ADAPTATION_EPOCHS = 16.0  # or this many epochs on a slow feed
SETTLING = 0.5  # it falls more slowly than it rises, since a straight run says nothing of the next corner
BOLT_RATE = 0.1  # for each epoch and unit of odds, when only the brisk belief can follow
VERTICAL = 0.06  # gravity makes most things far less agile up and down than sideways
CLIMB_TIME = 3.0  # seconds for which a vertical speed persists
USUAL_SPEED = 1.5  # m/s, of a target that is first heard: people, robots and forklifts,
HIGH_SPEED = 15.0  # and cars and drones,
HIGH_SPEED_SHARE = 0.05  # which are this rare

# Height, in metres
HEIGHT_DOUBT = 1.5  # about the sensors' own, before any range is heard
HIDDEN_HEIGHT = 0.25  # the doubt about how far below its sensors the tag of a 2-D site rides
FOLD = 1.3  # a half-normal's mean in its own deviations: any nearer the sensors' plane, a belief is cut

# Errors that all ranges share
COMMON_OFFSET = 2.0  # levels: the antenna delay of a radio that nobody has calibrated
USUAL_SCALE = 0.01  # most systems know their propagation speed this well,
SCALE_LEVELS = 0.7  # and precise ones better: to this many levels over a usual range
ODD_SCALE = 0.04  # a sound speed that was guessed, or a poor oscillator
MOST_SCALE = 0.25  # beyond this it is a wrong unit, or a wrong track
TAILS = 1.5  # degrees of freedom of the Student priors on offset and scale
FLOATING = 9.0  # for arrival times: the variance of each epoch's offset, in those of a predicted range
COMMON_MEMORY = 100.0  # changes of multipath over which the offset may wander by one level
INSIGHT = 0.25  # the share of an offset that must show in the residuals for it to be learnt at half speed
LEAST_INSIGHT = 0.4  # with less than this speed of learning, obstacles could push a track unnoticed

# Each sensor's multipath
MULTIPATH_LENGTH = 40.0  # levels of travel over which it changes
VISITS = 50.0  # epochs at one spot, after which more of them say little about lasting errors,
NOVELTY = 20.0  # until a twentieth of a change of multipath has made it new again
UNSLOTTED = 3.0  # ranges of a sensor without a slot, over which its lasting error repeats
OWN_LOOKS = 2.0  # changes of multipath that the prior of zero on a sensor's own offset is worth
MULTIPATH_SHARE = 0.7  # of each correction, that it takes in the best geometry,
MULTIPATH_POOR_SHARE = 0.5  # and in the worst

# Variances, which are learnt
FIRST_SLOW_SHARE = 0.2  # multipath's part of a range's variance, until it is known
LEAST_SLOW = 0.15  # and the limits on it, in white variances
MOST_SLOW = 30.0
LEAST_WHITE = 0.001  # white noise is never trusted below this share of the stated or nominal variance,
LEAST_MULTIPATH = 0.003  # nor multipath below this: 3 mm and 1 cm, for the nominal
RIPPLE = 2.0  # multipath has faster parts too, so white noise is at least this many times its variance,
MOST_RIPPLE = 0.25  # up to this share of the stated one
FIRST_RELATIVE = (
    0.007  # a first guess at a sigma that is not stated, as a share of the ranges; too high is safe
)
FIRST_EXCESS = 30.0  # the most that the first fix's residuals may raise that guess's variance
NOISE_MEMORY = 400.0  # ranges, for the white noise of all sensors together,
SENSOR_MEMORY = 150.0  # and for one sensor's against the rest
SLOW_MEMORY = 50.0  # independent looks at multipath
FIRST_EVIDENCE = 2.0  # looks that a first guess is worth

# Faulty ranges
LEAST_BLOCKED = 0.2  # real errors lean long even in the open, so this share is always allowed for
MOST_BLOCKED = 0.5  # a larger share means that the track is wrong
BLOCKED_MEMORY = 200.0  # ranges, for the share of all sensors together
BLOCKED_RATE = 0.35  # an obstacle shows within about three ranges,
BLOCKED_STAYS = 0.75  # and this much of what has shown holds for the next
TAIL_SPAN = 2.0  # e-folds over which a fresh excess is spread
PERSISTS = 0.8  # the chance that a lasting fault reads about as it did,
EXCESS_CHANGE = 0.25  # which is to within this share of its excess
FAULTS_FADE = 0.2  # for each change of multipath: an obstacle is larger than a ripple
STRAY = 0.005  # the share of ranges that are off by several levels, either way,
STRAY_WIDTH = 3.0  # and by how many
WILD = 0.01  # the share that are anything at all,
WILD_WIDTH = 50.0  # within this many levels or beyond
STRAY_RATE = 0.1  # a faulty sensor shows within about ten ranges

# Rivals
WINDOW = 16.0  # a child starts with this many times its proposal's variance, so no range counts twice
MANOEUVRE_TAIL = 3.0  # the power by which a child's odds fall with its distance from the leader
JUMP_ODDS = -16.0  # the least that they fall to: two faulty ranges do not move a track, three may
UNCHECKED_ODDS = -6.0  # more, for a jump that no spare range confirms
MISCALIBRATION_ODDS = -6.0  # of a large offset or scale, less one for each epoch that has fitted without,
SETTLED_EPOCHS = 30.0  # up to this many
TRIAL_EPOCHS = 30.0  # for which such a child may prove itself
DROPPED_ODDS = -22.0  # below a newborn jump's
OVERSTATED = 4.0  # errors last, so odds gathered over many epochs are this many times too long
LONG_COST = 6.0  # in the search, the most that one range counts in full if it reads long,
SHORT_COST = 14.0  # and if it reads short
BLIND = 0.15  # of the ranges' length: a track in more doubt than this waits for enough sensors

# The radius adds what the filter cannot see: errors that look like a change of position. Each is a share of
UNSEEN_STATED = 0.5  # the stated variance that white noise does not account for,
UNSEEN_LEVEL = 0.5  # the level's square,
UNSEEN_OFFSET = 0.35  # and the common offset's square, since delays that nobody calibrated differ too
UNSEEN_CAP = 4.0  # the most that they add, in the filter's own variances, where the geometry is poor

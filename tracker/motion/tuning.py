"""Every constant of the track. None is a length or a speed: those come from the ranges and their scatter.

The reach is the usual distance to the sensors in earshot. A level is the whole error of a clear value. A cost
is a squared error in variances, which is −2 ln of a likelihood.
"""

# Motion. An agility is the density of the white noise that drives the velocity.
CROSSING_TIME = 10.0  # seconds in which a new target may travel its reach. The two give the usual agility
FIRST_AGILITY = 0.3  # of the usual, for the middle model,
AGILITY_RANGE = 30.0  # which may fall this many times below that, and rise this many times above the usual
AGILITY_RATIO = 25.0  # between neighbouring models
SWITCHES = 0.06  # between them, in a second
TEMPER = 0.5  # of a value's say in which model is right, since errors last
SETTLING = 0.25  # the agility falls this much more slowly than it rises, since a corner may come
VERTICAL = 0.1  # gravity makes most things far less agile up and down than sideways
CLIMB_TIME = 1.0  # seconds for which a vertical speed lasts

# Height, in reaches
HEIGHT_DOUBT = 0.1  # before any range is heard, and at most
HIDDEN_HEIGHT = 0.03  # by which the tag of a 2-D site may ride below its sensors

# Lasting errors
COMMON = 2.0  # levels: the offset that all ranges share
SCALE = 0.004  # the deviation of the scale,
SCALE_LEVELS = 0.6  # or less, so that it adds no more than this many levels over the reach
OWN_SHARE = 0.3  # of a sensor's lasting variance that is constant. The rest is multipath,
TRAVEL = 10.0  # which changes over this many levels of travel

# Levels, which are learnt
USUAL_LEVEL = 0.5  # the share of a stated variance that a clear value has
LEAST_LEVEL = 0.3  # and the least share, since lasting errors can hide
FIRST_SIGMA = 0.01  # of the reach: a first guess where no sigma is stated
WHITE_SHARE = 0.7  # of a level's variance that is at least white,
LASTING_SHARE = 0.1  # and at least lasting
MEMORY = 300.0  # independent values that a level or a calibration rests on
STEP = 1.5  # the factor by which a level must change before the priors follow it

# Faulty values
BLOCKED = 0.4  # the share that read long, at the usual distance
BADLY = 0.35  # the share of those that read far too long
EXCESS = 3.5  # levels, by which the first kind reads long,
BAD_EXCESS = 13.0  # and the second
WILD = 0.01  # the share that are anything at all,
WILD_WIDTH = 30.0  # half of them within this many levels
STAYS = 0.75  # how far a sensor's last value sets the chance that its next is blocked

# What else could be true
RECENT = 4.0  # epochs for which a sensor's value counts
LONG_COST = 6.0  # of a fault that reads long,
SHORT_COST = 13.0  # and of one that reads short, or of a place that a prediction rules out
MARGIN = 4.0  # of cost, within which a place cannot be ruled out
JUMP = 24.0  # of cost beyond that margin, over any number of epochs, at which a rival replaces the track
WIDE = 16.0  # a variance this many times another is wide beside it
UNSEEN = 1.45  # times the lasting errors that show: those that may look like a change of position

# A large offset or scale is believed if it
LEFT_OVER = 0.15  # leaves this share of the squared residual,
VISIBLE = 0.03  # shows this share of its own square there,
MOST_SCALE = 0.15  # and is physically possible

# Bodies
WHEEL, GYRO = 0.05, 0.03  # the deviations of their scales
BIAS, BIAS_TIME = 0.01, 1000.0  # of a gyro in radians a second, and the seconds for which that lasts
TURN, TURN_TIME = 0.5, 2.0  # the same for the whole rate of turn, where nothing measures it
SLIP_TIME = 1.0  # seconds for which a speed that the wheels do not show lasts
WHEELBASE = 0.1  # of the reach: a slip of this much comes with an error of one radian in yaw
DRIVEN = 0.04  # of the least agility and of the switches, for what the wheels leave unexplained
KNOWN_YAW = 0.6  # radians

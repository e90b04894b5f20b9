"""What is remembered of clocks and references. Times are in metres of path."""

from tracker.compiled import record

# `offset` is the reference's time at the `stamp`. The variances a, b and c are those of offset, both and
# rate.
LINK = record(
    reference=int,
    beacons=int,  # zero while it is not in use
    misses=int,
    stamp=float,
    time=float,
    now=float,
    offset=float,
    rate=float,
    a=float,
    b=float,
    c=float,
    innovation=float,  # the last, in deviations
    gap=float,  # by how much the other references have lately disagreed with this one about the sensor
    value=float,  # scratch: the time of the stamp in hand,
    variance=float,  # and the doubt in that
)

# Logarithms of the factors that have been learnt for all variances, and for the wander's alone.
REFERENCE = record(
    noise=float,
    wander=float,
    evidence=float,
    is_stated=bool,  # by the site. Any other is a target that has a sensor's id
    is_set_aside=bool,  # it is learnt from, but not used
    is_convicted=bool,  # the others have contradicted it
    beacons=int,
    dissent=float,  # the metres by which they do, or zero
    agreements=int,  # beacons in a row at which they have not
    strikes=int,  # beacons in a row at which many of its links have stepped together
    misplacement=float,  # the variance of a place that has been found for it
    score=float,  # scratch
)

# `unit` is the metres in one count of a stamp, which wraps after `cycle` counts. `span` is the site's, and
# `noise` the factor that the beacons have shown for its sigmas. `beacon` is a reference's number, or -1.
COUNTER = record(
    unit=float, cycle=float, speed=float, span=float, time=float, now=float, noise=float, beacon=int
)

# What comes of one emission, beside its table.
OUTCOME = record(
    is_unsure=bool,  # most of its clocks are
    lasting=float,  # the variance that its references' places leave in each arrival
    needs_links=bool,  # a sensor has had no room for this reference
    has_moved=bool,  # the `STEP`s may say where to
)

# The columns of an emission's table. `SENT` is the message's sigma, or zero. A beacon's distance is as the
# sensor would measure it. `STEP` is by how much it has come later than its link expected. The last two are
# the arrival and its sigma as a fix takes them.
SENSOR, STAMP, SENT, DISTANCE, SIGMA, VALUE, DOUBT, WEIGHT, STEP, ARRIVAL, WHOLE_SIGMA = range(11)
COLUMNS = 11

"""Which parts of the step a site needs. The others are neither compiled nor loaded for it."""

from tracker.site.model import Site

# Every site needs the parts that are not named here.
OPTIONAL_PARTS = {
    "bodies": ("take_odometry", "check_body", "take_tag", "finish_body"),
    "floors": ("decide_floor",),
    "angles": ("fit_angles",),
    "peers": ("place_peers", "pass_on"),
    "map": ("expect_rows", "map_all_looks", "review_map", "scan_walk"),
}


def uses_of(site: Site) -> frozenset[str]:
    """Any target that reports odometry becomes a body, which no site shows."""
    is_used = {
        "bodies": bool(site.bodies),
        "floors": bool(site.floors),
        "angles": site.has_angles,
        "peers": site.has_peers,
        "map": site.error_map_content is not None,
        "zones": bool(site.zones),
        "wgs84": site.origin is not None,
        "clocks": bool(site.references or site.tick),
    }
    return frozenset(use for use, is_so in is_used.items() if is_so)

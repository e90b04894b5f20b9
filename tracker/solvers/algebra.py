"""Vectors and symmetric matrices of size three, as tuples, so that they live in registers."""

import math

from tracker.compiled import Floats, kernel

Vector = tuple[float, float, float]
Symmetric = tuple[float, float, float, float, float, float]  # xx, xy, xz, yy, yz, zz

ORIGIN = (0.0, 0.0, 0.0)
UP = (0.0, 0.0, 1.0)
TINY = 1e-60  # keeps a quotient finite
ROUNDING = 1e-9  # the share of a length that is lost in the arithmetic
NOWHERE = (math.nan, math.nan, math.nan)
ZERO = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
LEVEL_PLANE = (1.0, 0.0, 0.0, 1.0, 0.0, 0.0)  # the identity in x and y


@kernel
def vector_of(values: Floats) -> Vector:
    return values[0], values[1], values[2]


@kernel
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@kernel
def moved(x: Vector, length: float, v: Vector) -> Vector:
    return x[0] + length * v[0], x[1] + length * v[1], x[2] + length * v[2]


@kernel
def scaled(factor: float, v: Vector) -> Vector:
    return factor * v[0], factor * v[1], factor * v[2]


@kernel
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def separation(a: Vector, b: Vector) -> float:
    return math.sqrt((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2)


@kernel
def trace(s: Symmetric) -> float:
    return s[0] + s[3] + s[5]


@kernel
def plus_outer(s: Symmetric, weight: float, v: Vector) -> Symmetric:
    x, y, z = weight * v[0], weight * v[1], weight * v[2]
    return (
        s[0] + x * v[0],
        s[1] + x * v[1],
        s[2] + x * v[2],
        s[3] + y * v[1],
        s[4] + y * v[2],
        s[5] + z * v[2],
    )


@kernel
def plus_identity(s: Symmetric, amount: float) -> Symmetric:
    return s[0] + amount, s[1], s[2], s[3] + amount, s[4], s[5] + amount


@kernel
def times(factor: float, s: Symmetric) -> Symmetric:
    return factor * s[0], factor * s[1], factor * s[2], factor * s[3], factor * s[4], factor * s[5]


@kernel
def plus_times(s: Symmetric, factor: float, t: Symmetric) -> Symmetric:
    t = times(factor, t)
    return s[0] + t[0], s[1] + t[1], s[2] + t[2], s[3] + t[3], s[4] + t[4], s[5] + t[5]


@kernel
def applied(s: Symmetric, v: Vector) -> Vector:
    return (
        s[0] * v[0] + s[1] * v[1] + s[2] * v[2],
        s[1] * v[0] + s[3] * v[1] + s[4] * v[2],
        s[2] * v[0] + s[4] * v[1] + s[5] * v[2],
    )


@kernel
def padded(s: Symmetric, unknowns: int) -> Symmetric:
    """With two unknowns, make z the stiffest direction, so that it neither moves nor looks weak."""
    if unknowns == 3:
        return s
    return s[0], s[1], 0.0, s[3], 0.0, 2.0 * (abs(s[0]) + abs(s[3]))


@kernel
def solved(s: Symmetric, v: Vector) -> tuple[bool, Vector]:
    """Whether s is positive definite and, if so, s⁻¹v, by LDLᵀ."""
    first = 1.0 / s[0]
    l21, l31 = s[1] * first, s[2] * first
    d2 = s[3] - l21 * s[1]
    l32 = (s[4] - l31 * s[1]) / d2
    d3 = s[5] - l31 * s[2] - l32 * l32 * d2
    forward = v[1] - l21 * v[0]
    z = (v[2] - l31 * v[0] - l32 * forward) / d3
    y = forward / d2 - l32 * z
    return (s[0] > 0.0) & (d2 > 0.0) & (d3 > 0.0), (v[0] * first - l21 * y - l31 * z, y, z)


@kernel
def inverted(s: Symmetric) -> Symmetric:
    x, y, z = solved(s, (1.0, 0.0, 0.0))[1], solved(s, (0.0, 1.0, 0.0))[1], solved(s, (0.0, 0.0, 1.0))[1]
    return x[0], x[1], x[2], y[1], y[2], z[2]


@kernel
def _isolated_axis(s: Symmetric) -> Vector:
    """The eigenvector whose eigenvalue is furthest from the other two, and so well conditioned."""
    if s[2] == 0.0 and s[4] == 0.0:
        return 0.0, 0.0, 1.0
    b = plus_identity(s, -trace(s) / 3.0)
    size = math.sqrt((b[0] ** 2 + b[3] ** 2 + b[5] ** 2) / 6.0 + (b[1] ** 2 + b[2] ** 2 + b[4] ** 2) / 3.0)
    b = times(1.0 / size, b)
    determinant = dot((b[0], b[1], b[2]), cross((b[1], b[3], b[4]), (b[2], b[4], b[5])))
    root = 2.0 * math.cos(math.acos(min(abs(determinant) / 2.0, 1.0)) / 3.0)
    b = plus_identity(b, -math.copysign(root, determinant))
    first, second, third = (b[0], b[1], b[2]), (b[1], b[3], b[4]), (b[2], b[4], b[5])
    axis = cross(first, second)
    for other in (cross(first, third), cross(second, third)):
        if dot(other, other) > dot(axis, axis):
            axis = other
    return scaled(1.0 / math.sqrt(dot(axis, axis)), axis)


@kernel
def eigen(s: Symmetric) -> tuple[Vector, tuple[Vector, Vector, Vector]]:
    """Eigenvalues in ascending order and their unit vectors: one isolated axis, then one rotation."""
    w = _isolated_axis(s)
    u = (w[2], 0.0, -w[0]) if abs(w[0]) > abs(w[1]) else (0.0, w[2], -w[1])
    u = scaled(1.0 / math.sqrt(dot(u, u)), u)
    v = cross(w, u)
    su = applied(s, u)
    uu, uv, vv, ww = dot(u, su), dot(v, su), dot(v, applied(s, v)), dot(w, applied(s, w))
    if uv != 0.0:
        ratio = (vv - uu) / (2.0 * uv)
        tangent = math.copysign(1.0, ratio) / (abs(ratio) + math.sqrt(1.0 + ratio * ratio))
        cosine = 1.0 / math.sqrt(1.0 + tangent * tangent)
        u, v = scaled(cosine, moved(u, -tangent, v)), scaled(cosine, moved(v, tangent, u))
        uu, vv = uu - tangent * uv, vv + tangent * uv
    if vv < uu:
        uu, vv, u, v = vv, uu, v, u
    if ww < uu:
        return (ww, uu, vv), (w, u, v)
    if ww < vv:
        return (uu, ww, vv), (u, w, v)
    return (uu, vv, ww), (u, v, w)

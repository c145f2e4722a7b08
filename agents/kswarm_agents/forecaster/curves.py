"""Closed curves to train on, each drawn at random as complex points x + iy at even steps of its parameter."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from kswarm_env.machinery.arrays import Array

POINTS = 512
ANGLE = 2 * np.pi * np.arange(POINTS) / POINTS
_HARMONICS = np.fft.fftfreq(POINTS, 1 / POINTS)


def circle(random: Generator) -> Array:
    return np.exp(1j * ANGLE)


def figure_eight(random: Generator) -> Array:
    width = 0.5 if random.random() < 0.8 else random.uniform(0.25, 1.0)
    return np.sin(ANGLE) + 1j * width * np.sin(2 * ANGLE)


def butterfly(random: Generator) -> Array:
    return 1j * (np.exp(np.cos(ANGLE)) - 2 * np.cos(4 * ANGLE)) * np.exp(-1j * ANGLE)


def ellipse(random: Generator) -> Array:
    """From a circle to a swing along a line."""
    return np.cos(ANGLE) + 1j * max(random.uniform(-0.1, 1.0), 0.0) * np.sin(ANGLE)


def _amplitudes(random: Generator, orders: Array, mirrored: bool) -> Array:
    """Return complex amplitudes that fall with the order. They differ widely, so that often a few stand out."""
    sizes = np.exp(random.normal(0, random.uniform(0.5, 1.8), len(orders))) / abs(orders) ** random.uniform(1, 2.5)
    phases = random.random(len(orders))
    return sizes * np.exp(2j * np.pi * (np.round(2 * phases) / 2 if mirrored else phases))


def _series(orders: Array, amplitudes: Array) -> Array:
    spectrum = np.zeros(POINTS, complex)
    spectrum[orders] = amplitudes
    return np.fft.ifft(spectrum) * POINTS


def _symmetry(random: Generator) -> tuple[int, bool]:
    """Return how many times a curve repeats about its centre, and whether it has a mirror line."""
    return (1, 1, 1, 1, 2, 2, 3, 3, 4, 4, 5, 6, 7)[random.integers(13)], random.random() < 0.6


def fourier(random: Generator) -> Array:
    """A sum of four or more circular motions."""
    folds, mirrored = _symmetry(random)
    most = random.integers(2, 6) if folds == 1 else 2
    orders = (1 if folds < 5 else random.integers(1, 3)) + folds * np.arange(-most - (folds == 1), most + (folds > 1))
    orders = orders[orders != 0]
    return _series(orders, _amplitudes(random, orders, mirrored))


def oscillations(random: Generator) -> Array:
    """Each axis is a Fourier series of its own, of three terms or more."""
    orders, mirrored = np.arange(1, random.integers(4, 7)), random.random() < 0.6
    x, y = (_series(orders, _amplitudes(random, orders, mirrored) * orders**0.7) for _ in range(2))
    return x.real / x.real.std() + 1j * random.uniform(0.4, 1.0) * y.imag / y.imag.std()


def blob(random: Generator) -> Array:
    """The distance from the centre is the exponential of a Fourier series."""
    folds, mirrored = _symmetry(random)
    orders = np.arange(1, 4 if folds < 3 else 3)
    bumps = _series(folds * orders, _amplitudes(random, orders, mirrored)).real
    return np.exp(random.uniform(0.1, 0.8) * bumps / abs(bumps).max() + 1j * ANGLE)


def _waypoints(random: Generator) -> Array:
    folds, mirrored = _symmetry(random)
    count = random.integers(3, 9) if folds == 1 else random.integers(1 + (folds == 2), 3)
    turns = (np.arange(count) + random.uniform(-0.4, 0.4, count)) / count
    points = random.uniform(0.3, 1.0, count)
    if mirrored:
        opposite = -np.arange(count) % count
        turns, points = (turns - turns[opposite] + (opposite > 0)) / 2, (points + points[opposite]) / 2
    elif folds == 1 and random.random() < 0.4:
        turns = random.random(count)  # the path may cross itself
    winding = 2 if folds in (5, 7) and random.random() < 0.3 else 1
    return (points * np.exp(2j * np.pi * winding * (turns + np.arange(folds)[:, None]) / folds)).ravel()


def spline(random: Generator) -> Array:
    """The periodic cubic spline through some waypoints."""
    points = _waypoints(random)
    orders = np.arange(-40, 41)
    ratio = orders / len(points)
    gains = np.sinc(ratio) ** 4 * 3 / (2 + np.cos(2 * np.pi * ratio))
    return _series(orders, np.fft.fft(points)[orders % len(points)] * gains)


def rounded_polygon(random: Generator) -> Array:
    """Straight sides with blunt corners, or with arcs around them as on a racetrack."""
    if random.random() < 0.35:
        corners = np.array([1, 1, -1, -1]) + 1j * max(random.uniform(-0.4, 1.1), 1e-3) * np.array([-1, 1, 1, -1])
    else:
        corners = _waypoints(random)
    corners = np.append(corners, corners[0])
    along = np.append(0, np.cumsum(abs(np.diff(corners))))
    outline = np.interp(ANGLE / (2 * np.pi) * along[-1], along, corners)
    if len(corners) == 5 and random.random() < 0.7:
        outward = np.unwrap(np.angle(-1j * np.diff(np.append(corners, corners[1]))))
        radius = random.uniform(0.2, 1.5) * abs(corners).max()
        lengths = np.column_stack([abs(np.diff(corners)), radius * abs(np.diff(outward))]).ravel()
        along = np.append(0, np.cumsum(lengths))
        places = ANGLE / (2 * np.pi) * along[-1]
        bearings = np.interp(places, along, np.repeat(outward, 2)[:-1])
        return np.interp(places, along, np.repeat(corners, 2)[1:]) + radius * np.exp(1j * bearings)
    blur = random.uniform(0.05, 0.9) / len(corners)
    return np.fft.ifft(np.fft.fft(outline) * np.exp(-((blur * _HARMONICS) ** 2)))


Curve = Callable[[Generator], Array]

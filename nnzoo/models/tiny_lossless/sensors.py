"""Photographs as other cameras and instruments would have taken them, so that the model serves those too."""

import io
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from PIL import Image
from scipy import ndimage

from nnzoo.data.screens import draw_screen
from nnzoo.support.arrays import Float32Array, UInt8Array

Generator = np.random.Generator

_TO_YCC = np.array([[0.299, 0.587, 0.114], [-0.169, -0.331, 0.5], [0.5, -0.419, -0.081]], np.float32)
_GAMMA = 2.2


def varied(photograph: UInt8Array, rng: Generator) -> NDArray[Any]:
    """Integers [..., H, W] from a square crop [3, H, W], by one of the kinds below."""
    kinds, shares = zip(*_SHARES.items(), strict=True)
    return kinds[rng.choice(len(kinds), p=np.array(shares) / sum(shares))](photograph, rng)


def _camera(photograph: UInt8Array, rng: Generator) -> NDArray[Any]:
    """At full size: soft and noisy, and then demosaiced or not."""
    light = _noisy(_softened(photograph, rng) ** _GAMMA, _log_uniform(rng, 3e2, 1e5), rng)
    if rng.random() < 0.5:
        light = _demosaiced(light)
    picture = light.clip(0) ** (1 / _GAMMA)
    if rng.random() < 0.4:
        picture += rng.uniform(0.3, 1.2) * (picture - _blurred(picture, 1))
    return _integers(picture, 255 if rng.random() < 0.8 else 2 ** int(rng.integers(10, 17)) - 1)


def _raw(photograph: UInt8Array, rng: Generator) -> NDArray[Any]:
    """The counts behind a Bayer filter, whose colours are not balanced yet."""
    light = _softened(photograph, rng) ** _GAMMA * rng.uniform(0.4, 1, (3, 1, 1))
    y, x = (np.indices(light.shape[1:]) + rng.integers(2, size=(2, 1, 1))) % 2
    mosaic = np.take_along_axis(light, (y + x)[None], 0)
    return _integers(
        _noisy(mosaic, _log_uniform(rng, 1e3, 1e5), rng) + 0.03, 2 ** int(rng.integers(10, 15)) - 1
    )


def _repeated(photograph: UInt8Array, rng: Generator) -> NDArray[Any]:
    """Enlarged by repeating its pixels, as a coarse band of a satellite is."""
    side, times = photograph.shape[1], int(rng.integers(2, 5))
    planes = photograph[: rng.choice([1, 3]), : side // times, : side // times]
    return planes.repeat(times, 1).repeat(times, 2)[:, rng.integers(times) :, rng.integers(times) :]


def _subsampled(photograph: UInt8Array, rng: Generator) -> NDArray[Any]:
    """With grain, and once stored as luma and halved chroma, as scans and video frames are."""
    picture = _softened(photograph, rng) if rng.random() < 0.6 else photograph / np.float32(255)
    grain = _blurred(_normal(picture.shape, rng), rng.uniform(0.2, 0.8))
    picture = picture + (grain + grain[:1]) * _log_uniform(rng, 0.001, 0.02)
    levels = rng.uniform(170, 255)
    luma, *chroma = np.tensordot(_TO_YCC, picture, 1) * levels
    method = rng.choice(
        [Image.Resampling.BILINEAR, Image.Resampling.BICUBIC, Image.Resampling.NEAREST], p=[0.5, 0.4, 0.1]
    )
    planes = [luma.round()]
    for plane in chroma:
        halved = np.asarray(Image.fromarray(plane).reduce(2)).round()
        full = np.asarray(Image.fromarray(halved).resize(plane.shape[::-1], method))
        planes.append(full.round() if rng.random() < 0.5 else full)
    return _integers(np.tensordot(np.linalg.inv(_TO_YCC), np.stack(planes), 1) / levels, 255)


def _once_a_jpeg(photograph: UInt8Array, rng: Generator) -> NDArray[Any]:
    source = _integers(_softened(photograph, rng), 255) if rng.random() < 0.5 else photograph
    options = {"quality": int(rng.integers(70, 99)), "subsampling": int(rng.integers(3))}
    Image.fromarray(source.transpose(1, 2, 0)).save(file := io.BytesIO(), "JPEG", **options)
    return np.asarray(Image.open(file)).transpose(2, 0, 1)


def _microscope(photograph: UInt8Array, rng: Generator) -> NDArray[Any]:
    """Photon counts over a dark level, in bands or in pages."""
    light = _planes_of(photograph, rng) ** rng.uniform(1, 6)
    electrons = _log_uniform(rng, 30, 1e5)
    light = _noisy(light + _log_uniform(rng, 0.002, 0.2), electrons, rng)
    light += (rng.random(light.shape) < 2e-4) * np.float32(rng.random() < 0.3) * rng.random()  # hot pixels
    return _integers((light + 0.02) * 0.8, int(min(electrons * _log_uniform(rng, 0.05, 4) + 60, 65535)))


def _scanner(photograph: UInt8Array, rng: Generator) -> NDArray[Any]:
    """A reconstruction, as in CT and MR: signal and noise are band-limited, and only a region has data."""
    signal: NDArray[Any] = _planes_of(photograph, rng)
    if rng.random() < 0.6:  # tissues, with steep borders between them
        signal = 0.2 * signal + 0.8 / (1 + np.exp((np.median(signal) - signal) * _log_uniform(rng, 10, 60)))
    signal = signal + _normal(signal.shape, rng) * _log_uniform(rng, 0.002, 0.05)
    frequencies = np.hypot(*np.meshgrid(np.fft.rfftfreq(signal.shape[2]), np.fft.fftfreq(signal.shape[1])))
    response = np.exp(-((frequencies / rng.uniform(0.12, 0.5)) ** rng.uniform(2, 8)))
    signal = np.fft.irfft2(np.fft.rfft2(signal) * response, signal.shape[1:]) - rng.uniform(-0.05, 0.15)
    picture = np.abs(signal) if rng.random() < 0.3 else signal.clip(0)
    if rng.random() < 0.5:
        side = signal.shape[1]
        centre = rng.uniform(0, side, (2, 1, 1))
        distances = np.hypot(*(np.indices((side, side)) - centre))
        picture = (picture + rng.uniform(0, 0.3)) * (distances < side * rng.uniform(0.5, 1))
    return _integers(picture * 0.7, int(_log_uniform(rng, 300, 20000)))


def _satellite(photograph: UInt8Array, rng: Generator) -> NDArray[Any]:
    """Several bands that mix the same few materials, each with its own gain and noise."""
    materials: NDArray[Any] = (
        _softened(photograph, rng) if rng.random() < 0.4 else photograph / np.float32(255)
    )
    materials = np.concatenate([materials, materials[:1].mT, materials[1:2] ** 3])
    mixes = rng.dirichlet(np.full(len(materials), 0.5), int(rng.integers(3, 6)))
    bands = np.tensordot(mixes * rng.uniform(0.3, 1, (len(mixes), 1)), materials, 1)
    bands += (
        _normal(bands.shape, rng) * _log_uniform(rng, 0.001, 0.02) * rng.uniform(0.5, 2, (len(mixes), 1, 1))
    )
    return _integers(bands + 0.03, 255 if rng.random() < 0.5 else int(_log_uniform(rng, 500, 20000)))


def _screen(photograph: UInt8Array, rng: Generator) -> NDArray[Any]:
    return draw_screen(photograph.shape[1], [torch.from_numpy(photograph.copy())], rng).numpy()


def _labels(photograph: UInt8Array, rng: Generator) -> NDArray[Any]:
    """The masks of a segmentation."""
    field = _blurred(_planes_of(photograph, rng), rng.uniform(1, 4))
    regions = (field * rng.uniform(2, 12)).astype(int)
    return rng.integers(0, 200, regions.max() + 1).astype(np.uint16)[regions]


_SHARES: dict[Callable[[UInt8Array, Generator], NDArray[Any]], float] = {
    _camera: 4,
    _raw: 1,
    _repeated: 0.5,
    _subsampled: 4,
    _once_a_jpeg: 1.5,
    _microscope: 3,
    _scanner: 4,
    _satellite: 2,
    _screen: 1,
    _labels: 0.5,
}


def _planes_of(photograph: UInt8Array, rng: Generator) -> Float32Array:
    """One to four, from 0 to 1. As in a stack, they move and change from one to the next."""
    picture, count = _softened(photograph, rng), int(rng.choice([1, 1, 2, 3, 4]))
    step, change = rng.normal(size=2) * _log_uniform(rng, 0.2, 6), _log_uniform(rng, 0.01, 0.3)
    return np.stack(
        [
            ndimage.shift(picture[1], step * index, order=1, mode="mirror") * (1 - change * index / 2)
            + picture[index % 3].T * (change * index / 2)
            for index in range(count)
        ]
    )


def _softened(photograph: UInt8Array, rng: Generator) -> Float32Array:
    """From 0 to 1. Its middle is enlarged, since a picture that was scaled down is sharper than any lens."""
    side = photograph.shape[1]
    margin = side * (1 - 1 / _log_uniform(rng, 1, 3)) / 2
    box = (margin, margin, side - margin, side - margin)
    planes = (Image.fromarray(plane / np.float32(255)) for plane in photograph)
    resized = [np.asarray(each.resize((side, side), Image.Resampling.LANCZOS, box)) for each in planes]
    return np.stack(resized).clip(0, 1)


def _noisy(light: Float32Array, electrons: float, rng: Generator) -> Float32Array:
    """With the shot noise of a well of so many electrons, and some read noise."""
    return light + _normal(light.shape, rng) * np.sqrt(light * electrons + rng.uniform(1, 10)) / electrons


def _demosaiced(light: Float32Array) -> Float32Array:
    """Through a Bayer filter. Green is interpolated, and then each colour's difference from it."""
    y, x = np.indices(light.shape[1:]) % 2
    cross, square = np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4, np.outer([1, 2, 1], [1, 2, 1]) / 4
    green = ndimage.convolve(light[1] * (x != y), cross, mode="mirror")
    red, blue = (
        green + ndimage.convolve((light[2 * at] - green) * ((x == at) & (y == at)), square, mode="mirror")
        for at in (0, 1)
    )
    return np.stack([red, green, blue])


def _blurred(planes: Float32Array, sigma: float) -> Float32Array:
    return ndimage.gaussian_filter(planes, (0, sigma, sigma))


def _normal(shape: tuple[int, ...], rng: Generator) -> Float32Array:
    return rng.standard_normal(shape, np.float32)


def _log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _integers(planes: NDArray[Any], highest: int) -> NDArray[Any]:
    return (planes.clip(0, 1) * highest).round().astype(np.uint8 if highest <= 255 else np.uint16)

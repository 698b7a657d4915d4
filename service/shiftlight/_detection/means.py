"""The one step that every running statistic takes."""

from shiftlight._detection.compiled import Single, inner_kernel


@inner_kernel
def ewma(mean: Single, value: Single, gain: Single) -> Single:
    """An exponentially weighted mean, one value on. One that dies away is zeroed: subnormal arithmetic is slow."""
    mean += gain * (value - mean)
    return mean if abs(mean) > Single(1e-12) else Single(0)


@inner_kernel
def clipped(value: Single, bound: Single) -> Single:
    return min(max(value, -bound), bound)

import numpy as np
import pytest
import pywt
from hypothesis import given, settings
from hypothesis import strategies as st

from sparsefit.wavelets._dilated import filter_in_place, filter_rows
from sparsefit.wavelets.adaptive import (
    default_depth,
    shrink_band,
    shrink_levels,
    shrink_signal,
)
from sparsefit.wavelets.bands import Band, Kept
from sparsefit.wavelets.filters import get_filters
from sparsefit.wavelets.undecimated import filter_pair, reach, shrink_undecimated

quick = settings(derandomize=True, deadline=None, max_examples=40)
wavelets = st.sampled_from(["haar", "db3", "db4", "sym8"])


def lowpass(name):
    return np.array(pywt.Wavelet(name).rec_lo)


def soft(cutoff):
    def rule(band):
        values = np.sign(band.values) * np.maximum(np.abs(band.values) - cutoff, 0)
        return Kept(np.arange(values.shape[1]), values, 0.0)

    return rule


@quick
@given(
    st.integers(0, 2500), st.integers(0, 9), st.integers(-99, 99), st.integers(-9, 9)
)
def test_filter_equals_a_sum_of_rolls(length, n_taps, first, step):
    rng = np.random.default_rng(length)
    source, taps = rng.normal(size=(2, length)), rng.normal(size=n_taps)
    out = np.ones_like(source)
    filter_rows(source, taps, first, step, out, add=True)
    rolls = (tap * np.roll(source, -first - k * step, 1) for k, tap in enumerate(taps))
    np.testing.assert_allclose(out, 1 + sum(rolls), atol=1e-12)


@quick
@given(
    st.integers(1, 30_000),
    st.sampled_from([1, 2, 6, 8, 16, 40, 136]),
    st.integers(-3000, 3000),
    st.sampled_from([1, 2, 4, 8, 16, 24, 64, 512, 528]),
    st.sampled_from([-1, 1]),
)
def test_long_rows_are_filtered_alike_in_place(length, n_taps, first, step, sign):
    rng = np.random.default_rng(length)
    source, taps = rng.normal(size=(2, length)), rng.normal(size=n_taps)
    shifts = -first - sign * step * np.arange(n_taps)
    expected = sum(t * np.roll(source, s, 1) for t, s in zip(taps, shifts, strict=True))
    out = np.empty_like(source)
    filter_rows(source, taps, first, sign * step, out, add=False)
    filter_in_place(source, taps, first, sign * step)
    np.testing.assert_allclose(out, expected, atol=1e-12)
    np.testing.assert_array_equal(source, out)


@pytest.mark.parametrize("step", [1, 2, -4, 8, 16, -64])
def test_a_filter_does_not_depend_on_where_its_row_is_in_memory(step):
    rng = np.random.default_rng(0)
    row, taps, results = rng.normal(size=5000), rng.normal(size=16), set()
    for offset in range(8):
        moved = np.empty(5008)[None, offset : offset + 5000]
        moved[:] = row
        filter_in_place(moved, taps, -7 * step, step)
        results.add(moved.tobytes())
    assert len(results) == 1


@quick
@given(
    st.lists(st.integers(1, 70), min_size=1, max_size=2), wavelets, st.integers(0, 4)
)
def test_untouched_details_give_back_the_data(shape, name, depth):
    data = np.random.default_rng(0).normal(size=(2, *shape))
    estimate, _ = shrink_undecimated(data, lowpass(name), depth, soft(0))
    np.testing.assert_allclose(estimate, data, atol=1e-9)


@pytest.mark.parametrize("shape", [(64,), (1024,), (32, 48)])
@pytest.mark.parametrize("name", ["haar", "db3"])
def test_equals_the_mean_over_shifts_of_the_reflected_data(shape, name):
    data = np.random.default_rng(1).normal(size=shape).cumsum(axis=0)
    doubled = np.pad(data, [(0, size) for size in shape], "symmetric")
    axes, total = tuple(range(len(shape))), 0
    shifts = list(np.ndindex(*[8] * len(shape)))
    for shift in shifts:
        rolled = np.roll(doubled, shift, axes)
        smooth, *levels = pywt.wavedecn(rolled, name, "periodization", 3)
        levels = [{k: pywt.threshold(v, 0.8) for k, v in d.items()} for d in levels]
        back = pywt.waverecn([smooth, *levels], name, "periodization")
        total += np.roll(back, np.negative(shift), axes)
    expected = total[tuple(map(slice, shape))] / len(shifts)
    estimate, _ = shrink_undecimated(data[None], lowpass(name), 3, soft(0.8))
    np.testing.assert_allclose(estimate[0], expected, atol=1e-10)


@quick
@given(st.integers(1, 3000), wavelets)
def test_the_compiled_pass_equals_the_general_one(size, name):
    signal = np.random.default_rng(size).normal(size=size).cumsum()
    depth = default_depth(size)
    expected, bands = shrink_undecimated(
        signal[None], lowpass(name), depth, lambda band: shrink_band(band, 1.3)
    )
    estimate, df = shrink_signal(signal, 1.3, lowpass(name))
    np.testing.assert_allclose(estimate, expected[0], atol=1e-10)
    assert df == pytest.approx(size / 2**depth + sum(band.df for band in bands))


@pytest.mark.parametrize("name", ["haar", "db3", "sym8"])
@pytest.mark.parametrize(
    ("size", "depth"), [(1, 0), (33, 5), (9001, 13), (70_001, 7), (600_001, 5)]
)
def test_the_compiled_pass_reports_levels_of_any_density(size, depth, name):
    rng, t = np.random.default_rng(size), np.arange(size)
    # Spikes are sparse at every level. The tone crowds one that follows a sparse one.
    signal = rng.normal(30 * (rng.random(size) < 1e-3) + np.sin(t * np.pi / 6))
    marks = []

    def rule(band):
        marks.append(band.mask(kept := shrink_band(band, 1.0)))
        return kept

    expected, bands = shrink_undecimated(signal[None], lowpass(name), depth, rule)
    selected = np.zeros((depth, size), bool)
    estimate, (lams, dfs) = shrink_levels(signal, 1.0, lowpass(name), depth, selected)
    np.testing.assert_allclose(estimate, expected[0], atol=1e-10)
    np.testing.assert_allclose(lams, [band.lam for band in bands])
    np.testing.assert_allclose(dfs, [band.df for band in bands])
    np.testing.assert_array_equal(selected, np.reshape(marks, selected.shape))


@pytest.mark.parametrize("name", ["haar", "db4", "sym8", "db12", "coif17"])
@pytest.mark.parametrize("reaches", [1.5, 2.2, 2.9, 3.7, 4.5])
def test_the_smooth_part_slides_as_far_as_there_is_room(name, reaches):
    # Up to two reaches the reflection leaves no room, and from four on all it needs.
    low, depth = lowpass(name), 11 if name == "sym8" else 7
    size = int(reaches * reach(low, depth))
    signal = np.random.default_rng(size).normal(size=size).cumsum() / 10
    given = signal.copy()
    expected, _ = shrink_undecimated(
        signal[None], low, depth, lambda band: shrink_band(band, 1.0)
    )
    estimate, _ = shrink_levels(signal, 1.0, low, depth)
    np.testing.assert_allclose(estimate, expected[0], atol=1e-9)
    np.testing.assert_array_equal(signal, given)


@pytest.mark.parametrize("name", ["haar", "db4"])
def test_divergence_is_close_to_finite_differences(name):
    rng = np.random.default_rng(2)
    signal = np.repeat(rng.normal(scale=5, size=10), 30) + rng.normal(size=300)
    estimate, df = shrink_signal(signal, 1, lowpass(name))
    moved = [shrink_signal(signal + e, 1, lowpass(name))[0] for e in 1e-7 * np.eye(300)]
    assert df == pytest.approx(np.trace(moved - estimate) / 1e-7, abs=2)


def test_no_noise_leaves_the_signal():
    signal = np.repeat([0.0, 4.0], 25)
    np.testing.assert_allclose(
        shrink_signal(signal, 0, lowpass("haar"))[0], signal, atol=1e-12
    )


@pytest.mark.parametrize("level", [1, 3, 7])
def test_scattering_a_few_details_equals_filtering_them(level):
    rng, high = np.random.default_rng(level), filter_pair(get_filters("db4").low)[1]
    kept = Kept(np.array([0, 1, 57, 199]), rng.normal(size=(2, 4)), 0.0)
    scattered = np.zeros((2, 200))
    high.scatter(kept, level, scattered)
    filtered = high.undo(kept.dense(200), level, 1, None)
    np.testing.assert_allclose(scattered, filtered, atol=1e-14)


@quick
@given(st.integers(1, 3), st.integers(1, 400), st.sampled_from([0, 0.02, 0.3, 1]))
def test_a_band_is_shrunk_alike_whether_few_details_are_kept_or_many(rows, size, share):
    rng = np.random.default_rng(size)
    values = rng.normal(size=(rows, size + 6)) + 6 * (rng.random(size + 6) < share)
    band = Band(1, values, (size + 6,), (slice(2, size + 2),), 2)
    kept, energy = shrink_band(band, 1.0), np.sum(values**2, axis=0)
    ratios = kept.lam**2 / energy
    expected = values * np.maximum(1 - ratios, 0)
    np.testing.assert_allclose(kept.dense(size + 6), expected, atol=1e-12)
    np.testing.assert_array_equal(kept.support, np.flatnonzero(ratios < 1))
    np.testing.assert_array_equal(band.mask(kept), ratios[2:-4] < 1)
    slopes = (rows + (2 - rows) * ratios) * (ratios < 1)
    assert kept.df == pytest.approx(slopes[2:-4].sum() / 2)

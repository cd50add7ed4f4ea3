import os
import sys

import numpy as np
import pytest
from scipy import special, stats
from support import finish

from dnode.method import linalg
from dnode.method.kernels import scalar
from dnode.method.kernels.noise import add_noise
from dnode.method.kernels.resampling import resample

random = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("ours", "theirs", "points"),
    [
        (scalar.exp, np.exp, np.linspace(-700, 700, 2001)),
        (scalar.log, np.log, np.append(np.logspace(-300, 300, 1000), np.linspace(0.5, 2, 1000))),
        (scalar.erfcx, special.erfcx, np.append(np.linspace(0, 30, 2000), np.logspace(1, 100, 99))),
    ],
)
def test_elementary_functions_match_the_libraries(ours, theirs, points):
    np.testing.assert_allclose([ours(x) for x in points], theirs(points), rtol=1e-14)


def test_atan2_in_every_quadrant_and_on_the_axes():
    points = [*random.normal(size=(2000, 2)), (0, 0), (0, -1), (1, 0), (-1, 0), (0, 1), (1e-9, 1e9)]
    ours = [scalar.atan2(float(y), float(x)) for y, x in points]
    np.testing.assert_allclose(ours, np.arctan2(*np.transpose(points)), rtol=1e-14)


@pytest.mark.parametrize("size", [2, 3, 5])
def test_particle_noise_is_gaussian_with_the_given_covariance(size):
    root = np.tril(random.normal(size=(size, size))) + 3 * np.eye(size)
    cloud = np.zeros((2, size, 200_001))
    add_noise(cloud, np.array([root, root]), random.random(2))
    np.testing.assert_array_equal(cloud[..., 100_001:], -cloud[..., :100_000])
    white = np.linalg.solve(root, cloud)[..., :100_000].reshape(2 * size, -1)
    np.testing.assert_allclose(np.cov(white), np.eye(2 * size), atol=0.02)
    np.testing.assert_allclose(np.corrcoef(white**2), np.eye(2 * size), atol=0.02)
    assert min(stats.kstest(row, "norm").pvalue for row in white) > 1e-4


def test_systematic_resampling_gives_each_parent_its_share_within_one():
    weights = random.random((50, 101)) ** 8 * (random.random((50, 101)) < 0.7)
    weights /= weights.sum(axis=1, keepdims=True)
    labels = np.tile(np.arange(101.0), (50, 1, 1))
    out = np.empty((50, 1, 101))
    resample(labels, weights, random.random(50), out)
    children = np.array([np.bincount(row[0].astype(int), minlength=101) for row in out])
    assert np.abs(children - 101 * weights).max() < 1


def test_small_matrix_algebra_matches_lapack():
    roots = random.normal(size=(30, 5, 7))
    matrices = roots @ roots.mT
    np.testing.assert_allclose(linalg.inverse(matrices), np.linalg.inv(matrices), rtol=1e-9)
    np.testing.assert_allclose(linalg.cholesky(matrices), np.linalg.cholesky(matrices), rtol=1e-9)
    np.testing.assert_array_equal(linalg.from_triangle(linalg.to_triangle(matrices)), matrices)
    with pytest.raises(np.linalg.LinAlgError):
        linalg.inverse(-matrices)

    shifted = matrices - np.eye(5)
    nearest, moved = linalg.project(shifted)
    values = np.linalg.eigvalsh(shifted)
    np.testing.assert_allclose(np.linalg.eigvalsh(nearest), np.maximum(values, 0), atol=1e-12)
    np.testing.assert_array_equal(moved, values[:, 0] < 0)
    assert 0 < moved.sum() < 30


def test_a_warm_start_loads_nothing_heavy():
    heavy = {"scipy.linalg", "numba.np.arraymath", "pandas", "pydantic", "matplotlib", "h5py"}
    code = f"import sys, dnode.runtime.world.task; print(sorted({heavy} & sys.modules.keys()))"
    assert finish([sys.executable, "-c", code]).stdout.strip() == "[]"


def test_reading_a_scenario_loads_no_compiler():
    code = "import sys, dnode; dnode.load_scenario(); print('numba' in sys.modules)"
    assert finish([sys.executable, "-c", code]).stdout.strip() == "False"


def test_kernels_compile_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "file").touch()
    code = "from dnode.method.linalg import inverse, np; print(inverse(4 * np.eye(1))[0, 0])"
    done = finish(
        [sys.executable, "-c", code], env={**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "file")}
    )
    assert done.stdout.strip() == "0.25", done.stderr


@pytest.mark.long
def test_a_cache_does_not_get_in_the_way_of_compiling_for_another_processor(tmp_path):
    code = "from dnode.method.models.motion import Turn, np; "
    code += "print(Turn(0.0, [1, 1], 0.25).jacobian(np.ones((1, 4, 1)))[0, 0, 2, 0])"
    for keys in ({}, {"NUMBA_CPU_NAME": "generic"}):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), **keys}
        done = finish([sys.executable, "-c", code], env=environment)
        assert done.stdout.strip() == "0.25", done.stderr

"""The deep baseline, on few channels and steps."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm
from series import anomalous, assert_found, sine

torch = pytest.importorskip("torch")

from mmpad_plugin._ccg_msd import layers, network, training  # noqa: E402
from mmpad_plugin._ccg_msd.model import Model, project  # noqa: E402
from mmpad_plugin._ccg_msd.settings import Settings  # noqa: E402
from mmpad_plugin.adapters.runners import run_CCG_MSD  # noqa: E402

VIEWS = ["use_channel_view", "use_patch_view", "use_temp_view"]
BRIEF = {"steps": 2, "batch_size": 2, "win_size": 25, "verbose": False}


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def two_channels():
    return np.column_stack([anomalous(), sine()])


def test_the_penalty_is_zero_for_the_acyclic_graphs_and_no_others():
    acyclic = 0
    for present in itertools.product([0, 1], repeat=6):
        edges = torch.zeros(3, 3)
        edges[~torch.eye(3, dtype=bool)] = torch.tensor(present) * (0.05 + 0.9 * torch.rand(6))
        has_cycle = bool(torch.linalg.matrix_power(edges, 3).any())
        assert (layers.cyclicity(edges) != 0) == has_cycle
        acyclic += not has_cycle
    assert acyclic == 25
    order = torch.randperm(38)
    assert layers.cyclicity(torch.rand(38, 38).tril(-1)[order][:, order]) == 0
    dense = torch.rand(38, 38) / 2
    expected = (np.trace(expm(dense.double().square().numpy())) - 38) / 38
    assert layers.cyclicity(dense).item() == pytest.approx(expected)


def test_the_graph_starts_sparse_and_without_loops():
    edges = layers.Graph(6)().detach()
    assert_allclose(edges, (1 - np.eye(6)) / (1 + np.exp(3)), rtol=0.01)


def test_a_channel_with_no_edge_gets_no_attention():
    view = network.ChannelView(4, Settings(use_spectral=False)).eval()
    with torch.no_grad():
        view.graph.targets[:, 0], view.graph.sources[2, 0] = 1, -100
    windows = torch.randn(3, 4, 100)
    for attention in view.encoder(view.embed(windows), view.graph())[1]:
        assert attention[..., 2].max() < 1e-4
        assert attention.diagonal(dim1=2, dim2=3).max() < 1e-4
    changed = windows.index_fill(1, torch.tensor(2), 5.0)
    moved = (view(changed)[0] - view(windows)[0]).abs().amax((0, 2))
    assert (moved > 1e-3).tolist() == [False, False, True, False]


def test_the_gates_weights_sum_to_one_at_each_step():
    weights = network.Gate(3, 4)(10 * torch.randn(2, 3, 4, 50)).detach()
    assert weights.shape == (2, 3, 50)
    assert_allclose(weights.sum(1), 1, rtol=1e-6)
    assert weights.min() >= 0
    assert weights.std(-1).min() > 0.01


def test_the_channel_view_has_the_papers_size():
    view = network.ChannelView(38, Settings())
    assert sum(weight.numel() for weight in view.parameters()) == pytest.approx(3.32e6, rel=0.05)


def test_the_spectral_branch_folds_each_window_at_its_own_periods():
    branch, windows = layers.Spectral(2), torch.randn(4, 2, 50)
    for window, features in zip(windows, branch(windows), strict=True):
        amplitudes = np.abs(np.fft.rfft(window.numpy())).mean(axis=0)
        bands = 1 + np.argsort(amplitudes[1:])[-3:]
        expected = 0
        for band, share in zip(bands, torch.tensor(amplitudes[bands]).softmax(0), strict=True):
            period = 50 // band
            grid = torch.cat([window, torch.zeros(2, -50 % period)], 1).reshape(2, -1, period)
            expected += share * branch.convolve(grid).reshape(2, -1)[:, :50]
        assert_allclose(features.detach(), expected.detach(), atol=1e-5)


def test_corruption_zeroes_steps_and_plants_noise_at_the_stated_rates():
    shown, corrupted = training.corrupt(torch.ones(4000, 1, 100))
    assert_array_equal(corrupted, shown != 1)
    noise = corrupted & (shown != 0)
    assert (shown == 0).float().mean().item() == pytest.approx(0.15, abs=0.005)
    assert noise.any(-1).float().mean().item() == pytest.approx(0.1, abs=0.02)
    assert noise.sum(-1).unique().tolist() == [0, *range(4, 12)]
    assert shown[noise].std().item() == pytest.approx(4, abs=0.3)


def test_training_lowers_the_loss_and_a_planted_fault_is_found(capsys):
    X = two_channels()  # the fault keeps the sine's level and size, so only learning finds it
    model = Model(X[:1000], Settings(steps=30, batch_size=8))
    assert np.mean(model.losses[-5:]) < np.mean(model.losses[:5]) / 3
    assert_found(model.score(X))
    assert "Training CCG_MSD" in capsys.readouterr().err


@pytest.mark.parametrize("switches", list(itertools.product([True, False], repeat=3))[:-1])
def test_each_view_can_be_switched_off_and_every_weight_learns(switches):
    settings = Settings(**BRIEF, **dict(zip(VIEWS, switches, strict=True)))
    model = Model(two_channels()[:60], settings)
    assert len(model.network.views) == sum(switches)
    assert all(weight.grad is not None for weight in model.network.parameters())

    starts, scores = model.score_windows(two_channels()[:25])
    window = model._standardised(two_channels()[:25]).T[None]
    rebuilt, cues = model.network(window)
    assert all((cue > 0).all() == (name != "channel") for name, cue in cues.items())
    expected = (rebuilt - window).square().mean(1) + sum(cues.values()) / 2
    assert starts.tolist() == [0]
    assert_allclose(scores, expected.detach(), rtol=1e-5)


def test_an_ablation_removes_its_part_and_nothing_else():
    def names(**settings):
        return set(network.Network(2, Settings(**settings)).state_dict())

    for part in ("graph", "spectral"):
        assert names(**{f"use_{part}": False}) == {name for name in names() if part not in name}


def test_the_three_projections():
    starts, scores = np.array([0, 2, 3]), np.array([[1.0, 2, 9], [3, 4, 5], [8, 1, 7]])
    assert project(starts, scores, "mean").tolist() == [1, 2, 6, 6, 3, 7]
    assert project(starts, scores, "max").tolist() == [1, 2, 9, 8, 5, 7]
    assert project(starts, scores, "last").tolist() == [1, 2, 9, 4, 5, 7]


def test_the_seed_alone_decides_the_scores_and_the_callers_generator_is_untouched():
    X, before = two_channels()[:200], torch.get_rng_state()
    scores = run_CCG_MSD(X[:100], X, **BRIEF)
    assert torch.equal(torch.get_rng_state(), before)
    torch.manual_seed(1)
    assert_array_equal(run_CCG_MSD(X[:100], X, **BRIEF), scores)
    assert not np.allclose(run_CCG_MSD(X[:100], X, seed=1, **BRIEF), scores)


@pytest.mark.parametrize("scaling", ["own", "training"])
def test_gaps_dead_channels_and_huge_values_leave_a_spike_on_top(scaling):
    X = np.column_stack([sine(400) * 1e-9, np.full(400, 7.0), np.full(400, np.nan)])
    X[[20, 200]], X[300, 0] = np.nan, 1e30
    scores = run_CCG_MSD(X[:100], X, scaling=scaling, smoothing=1, **BRIEF)
    assert np.isfinite(scores).all()
    assert scores.argmax() == 300


@pytest.mark.parametrize(
    ("n_train", "n_test", "settings", "message"),
    [
        (99, 200, {}, "at least 100 training rows, one window, and has 99"),
        (200, 99, {}, "at least 100 rows to score"),
        (200, 200, {"use_channel_view": False}, "at least one of"),
        (200, 200, {"use_graph": "false"}, "True or False"),
        (200, 200, {"stride": 101}, "would skip rows"),
        (200, 200, {"projection": "median"}, "'mean', 'max', 'last'"),
        (200, 200, {"device": "abacus"}, "device"),
        (200, 200, {"epochs": 3}, "no setting 'epochs'.*steps"),
    ],
)
def test_bad_input_is_refused_with_its_cause(n_train, n_test, settings, message):
    with pytest.raises(ValueError, match=message):
        run_CCG_MSD(sine(n_train), sine(n_test), **settings)

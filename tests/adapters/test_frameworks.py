"""By name in TSB-AD and PyOD."""

import inspect
import itertools
import re
import subprocess
import sys
from types import ModuleType, SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from programs import run
from pyod.utils.ad_engine import ADEngine
from series import anomalous, assert_found, sine, three_channels

import mmpad_plugin
from mmpad_plugin import MMPAD, adapters
from mmpad_plugin.adapters import runners, tsb_ad

NAMES = ["MMPAD", "MMPAD_Semi", "MMPAD_MV", "MMPAD_MV_Semi", "CCG_MSD"]


@pytest.fixture
def wrapper():
    return pytest.importorskip("TSB_AD.model_wrapper")


def test_tsb_ad_main_runs_it_by_name(wrapper, tmp_path):
    name = "001_Sine_id_1_Synthetic_tr_500_1st_1200.csv"
    labels = np.isin(np.arange(2000), range(1200, 1250)).astype(int)
    pd.DataFrame({"Data": anomalous(), "Label": labels}).to_csv(tmp_path / name, index=False)
    arguments = ["--AD_Name", "MMPAD", "--data_direc", f"{tmp_path}/", "--filename", name]
    printed = subprocess.check_output(
        [sys.executable, "-m", "TSB_AD.main", *arguments], cwd=tmp_path, text=True
    )
    assert float(re.search(r"'AUC-ROC': [^\d]*(?:64\()?([\d.]+)", printed)[1]) > 0.99


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("track", ["Uni", "Multi"])
def test_as_the_runner_and_tuning_scripts_call_it(wrapper, name, track):
    script = {}
    exec("from TSB_AD.model_wrapper import *\nfrom TSB_AD.HP_list import *", script)
    X = anomalous()[:, None] if track == "Uni" else np.column_stack([anomalous(), anomalous(1)])
    keys, values = zip(*script[f"{track}_algo_HP_dict"][name].items(), strict=True)
    *_, last = (dict(zip(keys, point, strict=True)) for point in itertools.product(*values))
    brief = {"steps": 12, "batch_size": 4} if name == "CCG_MSD" else {}
    for settings in (script[f"Optimal_{track}_algo_HP_dict"][name] | brief, last | brief):
        if name in script["Semisupervise_AD_Pool"]:
            scores = script["run_Semisupervise_AD"](name, X[:1000], X, **settings)
        else:
            assert name in script["Unsupervise_AD_Pool"]
            scores = script["run_Unsupervise_AD"](name, X, **settings)
        assert_found(scores)
        assert 0 <= scores.min() < scores.max() <= 1


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("Run_Detector_U.py --AD_Name MMPAD --save True", [[(10_000, 1)]]),
        ("my exp/Run_Detector_M.py --save True --AD_Name=MMPAD_Semi", [[(10_000, 3), (20_000, 3)]]),
        ("Run_Detector_U.py --AD_Name MMPAD_upstream", []),
        ("mmpad compare TSB-AD-U --detectors MMPAD", []),
    ],
)
def test_a_benchmark_script_warms_up_the_name_that_it_will_time(monkeypatch, command, expected):
    calls = []

    def failing(*series, **settings):
        calls.append([rows.shape for rows in series])
        raise MemoryError

    monkeypatch.setitem(runners.UNSUPERVISED, "MMPAD", failing)
    monkeypatch.setitem(runners.SEMISUPERVISED, "MMPAD_Semi", failing)
    monkeypatch.setattr(sys, "argv", command.split())
    pools = {"Unsupervise_AD_Pool": [], "Semisupervise_AD_Pool": []}
    tsb_ad.extend_wrapper(SimpleNamespace(**pools, run_Unsupervise_AD=id, run_Semisupervise_AD=id))
    assert calls == expected


def test_only_the_deep_baseline_needs_torch(tmp_path):
    program = """
        import sys
        from mmpad_plugin.adapters import baselines
        assert "torch" not in sys.modules
        sys.modules["torch"] = None
        try:
            baselines.find_detector("CCG_MSD", True, {})
        except ImportError as error:
            print(error)
    """
    assert "mmpad-plugin[deep]" in run(program, tmp_path).stdout


def test_it_has_the_interface_of_tsb_ads_base_class(wrapper):
    from TSB_AD.models.base import BaseDetector

    assert isinstance(MMPAD(), BaseDetector)
    for name, method in inspect.getmembers(BaseDetector, inspect.isfunction):
        ours = inspect.signature(getattr(MMPAD, name)).parameters
        assert set(inspect.signature(method).parameters) - {"cls"} <= set(ours), name


def test_the_real_cause_of_a_failure_is_shown(wrapper, capsys):
    assert "at least 9 rows" in wrapper.run_Unsupervise_AD("MMPAD", sine(5))
    assert "at least 9 rows" in capsys.readouterr().out
    wrapper.run_Unsupervise_AD.__wrapped__("MMPAD", sine(5))
    assert "at least 9 rows" in capsys.readouterr().err


@pytest.mark.parametrize("rank", range(5))
def test_periodicity_is_tsb_ads_rank(wrapper, rank):
    for seed in range(30):
        rng = np.random.default_rng(seed)
        waves = np.sin(np.arange(3000)[:, None] / rng.uniform(1, 60, 3)).sum(axis=1)
        x = waves + rng.normal(size=3000) * (seed % 2)
        assert runners._period_at_rank(x, rank) == wrapper.find_length_rank(x, rank)


def test_an_upstream_mmpad_stays_reachable(caplog):
    theirs = ModuleType("theirs")
    exec(
        "Unsupervise_AD_Pool, Semisupervise_AD_Pool = ['MMPAD'], []\n"
        "def run_MMPAD(data): return 'theirs'\n"
        "def run_Unsupervise_AD(name, data): return globals()[f'run_{name}'](data)\n"
        "run_Semisupervise_AD = run_Unsupervise_AD\n"
        "Optimal_Uni_algo_HP_dict = {'MMPAD': {'n_neighbor': 4}}\n"
        "Optimal_Multi_algo_HP_dict, Uni_algo_HP_dict, Multi_algo_HP_dict = {}, {}, {}",
        vars(theirs),
    )
    tsb_ad.extend_wrapper(theirs)
    tsb_ad.extend_settings(theirs)
    assert theirs.run_Unsupervise_AD("MMPAD_upstream", sine()) == "theirs"
    assert_found(theirs.run_Unsupervise_AD("MMPAD", anomalous()))
    assert theirs.Unsupervise_AD_Pool == ["MMPAD", "MMPAD_upstream", "MMPAD_MV"]
    assert theirs.Optimal_Uni_algo_HP_dict["MMPAD_upstream"] == {"n_neighbor": 4}
    (line,) = [record.getMessage() for record in caplog.records]
    assert line.startswith("MMPAD is now mmpad-plugin's; TSB-AD's own is MMPAD_upstream.")
    assert re.search("differ .* flat .* worse", line)


def test_a_count_of_channels_may_be_a_float():
    X = three_channels()
    assert_array_equal(runners.run_MMPAD(X, n_dim=1.0), runners.run_MMPAD(X, n_dim=1))
    assert_array_equal(
        runners.run_MMPAD(X, n_dim=3, sorting_place="pre-max"), runners.run_MMPAD(X, n_dim=1)
    )


def test_semi_is_the_detector_against_the_training_rows():
    scores = MMPAD(n_neighbors=1).fit(anomalous()[:800]).decision_function(anomalous())
    scaled = (scores - scores.min()) / np.ptp(scores)
    assert_allclose(runners.run_MMPAD_Semi(anomalous()[:800], anomalous()), scaled)


def test_pyods_engine_lists_explains_and_builds_it():
    engine = ADEngine()
    assert "MMPAD" in [entry["name"] for entry in engine.list_detectors("time_series")]
    assert set(engine.explain_detector("MatrixProfile")) == set(engine.explain_detector("MMPAD"))
    detector = engine.build_detector({"detector_name": "MMPAD", "params": {"window_size": 50}})
    assert_found(detector.fit(anomalous()).decision_scores_)


@pytest.mark.parametrize(("feedback", "sign"), [("missed some", 1), ("too many", -1)])
def test_pyods_engine_advises_on_an_automatic_threshold(feedback, sign):
    engine, params = ADEngine(), {"window_size": 50, "contamination": "auto"}
    plan = {"detector_name": "MMPAD", "params": params}
    result = engine.run_detection(anomalous()[:, None], plan)
    advice = engine.suggest_next_step(result, engine.analyze_results(result), feedback)
    shares = advice["threshold_adjustment"]
    assert shares["current_contamination"] == result["labels_train"].mean()
    assert np.sign(shares["suggested_contamination"] - shares["current_contamination"]) == sign
    assert params["contamination"] == "auto"

    state = engine.plan(engine.start(anomalous()[:, None], "time_series"))
    state.plans = [plan]
    state = engine.iterate(engine.analyze(engine.run(state)), feedback)
    proposed = state.next_action.get("proposed_change", {})
    share = proposed.get("value", state.plans[0]["params"]["contamination"])
    assert share == shares["suggested_contamination"]


def test_without_the_hook_register_does_the_same_and_routing_stays(tmp_path):
    program = """
        import importlib.util, sys
        assert "_mmpad_plugin_hook" not in sys.modules
        from pyod.utils.ad_engine import ADEngine

        engine = ADEngine()
        def plans():
            sizes = [{"n_samples": n, "n_features": d} for n in (100, 10**5) for d in (1, 20)]
            return [
                engine.plan_detection({"data_type": kind, **size}, priority)
                for kind in ("time_series", "tabular")
                for size in sizes
                for priority in ("speed", "balanced", "accuracy")
            ]

        before = plans()
        assert engine.kb.get_algorithm("MMPAD") is None
        import mmpad_plugin
        mmpad_plugin.register()
        mmpad_plugin.register()
        assert engine.explain_detector("MMPAD") and plans() == before
        if importlib.util.find_spec("TSB_AD"):
            from TSB_AD import HP_list, model_wrapper
            assert model_wrapper.Unsupervise_AD_Pool.count("MMPAD") == 1
            assert "MMPAD_upstream" not in HP_list.Optimal_Uni_algo_HP_dict
    """
    run(program, tmp_path, MMPAD_NO_HOOK="1")


def test_the_hook_imports_nothing_and_survives_a_broken_plugin(tmp_path):
    (tmp_path / "TSB_AD").mkdir()
    (tmp_path / "TSB_AD/__init__.py").touch()
    (tmp_path / "TSB_AD/HP_list.py").write_text("changed = True")
    modules = "import sys; print(*sys.modules)"
    added = set(run(modules, tmp_path).stdout.split())
    added -= set(run(modules, tmp_path, MMPAD_NO_HOOK="1").stdout.split())
    assert added == {"_mmpad_plugin_hook"}
    done = run("from TSB_AD.HP_list import changed; print(changed)", tmp_path)
    assert done.stdout == "True\n"
    assert "could not extend TSB_AD.HP_list" in done.stderr


def test_the_hook_waits_for_every_module_that_is_extended():
    assert set(sys.modules["_mmpad_plugin_hook"].WATCHED) == set(adapters._EXTENSIONS)


def test_public_names_resolve():
    assert all(callable(getattr(mmpad_plugin, name)) for name in mmpad_plugin.__all__)

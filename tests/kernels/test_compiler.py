"""What the kernels need of numba and llvmlite."""

from programs import run


def test_the_search_compiles_without_typed_pointers(tmp_path):
    program = """
        import numpy as np
        from mmpad_plugin import matrix_profile
        values = np.tile(np.random.default_rng(0).normal(size=(100, 3)), (2, 1))
        print(matrix_profile(values, 20).indices[:80, 0, 0].tolist() == list(range(100, 180)))
    """
    without = {"LLVMLITE_ENABLE_IR_LAYER_TYPED_POINTERS": "0", "NUMBA_CACHE_DIR": str(tmp_path)}
    assert run(program, tmp_path, **without).stdout == "True\n"


def test_without_the_compiler_the_error_says_why(tmp_path):
    program = """
        from mmpad_plugin._cli import main
        try:
            main(["demo"])
        except SystemExit as stopped:
            assert stopped.code == 1
    """
    [line] = run(program, tmp_path, NUMBA_DISABLE_JIT="1").stderr.splitlines()
    assert line.startswith("error: mmpad-plugin cannot run with NUMBA_DISABLE_JIT set")

import subprocess

from tests.numerics.native import HERE, STRICT, one_unit


def test_random_use_and_failing_allocations_are_clean_under_the_sanitizers(tmp_path):
    (tmp_path / "core.c").write_text(one_unit())
    sanitize = ["-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    program = tmp_path / "stress"
    subprocess.run(
        ["cc", *STRICT, *sanitize, f"-I{tmp_path}", HERE / "stress.c", "-lm", "-o", program], check=True
    )
    run = subprocess.run([program], capture_output=True, text=True, timeout=120)
    assert (run.returncode, run.stderr) == (0, "")

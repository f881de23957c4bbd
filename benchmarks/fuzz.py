"""Fuzzes one of our parsers with atheris: python benchmarks/fuzz.py TARGET [libFuzzer's flags]

It runs for ten minutes, and stops at the first crash, broken rule or hang. The input that caused
it is left in build/fuzz/TARGET/; give that file's path as a flag to see the fault again.
"""

import logging
import sys
from pathlib import Path

import atheris

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT))

with atheris.instrument_imports(include=["vlp_protocol", "vlp_calibration", "vlp_daemon"]):
    from tests.support.fuzzing import TARGETS

DURATION_S = 600
HANG_S = 20


def main():
    if len(sys.argv) < 2 or sys.argv[1] not in TARGETS:
        sys.exit(f"{__doc__}\nTargets: {', '.join(TARGETS)}")
    name, *flags = sys.argv[1:]
    target, folder = TARGETS[name], ROOT / "build" / "fuzz" / name
    corpus = folder / "corpus"
    corpus.mkdir(parents=True, exist_ok=True)
    for index, seed in enumerate(target.seeds()):
        (corpus / f"seed-{index}").write_bytes(seed)
    logging.disable()
    usual = [f"-max_total_time={DURATION_S}", f"-timeout={HANG_S}", f"-artifact_prefix={folder}/"]
    usual += ["-max_len=4096", "-print_final_stats=1"]
    inputs = [] if any(not flag.startswith("-") for flag in flags) else [str(corpus)]
    atheris.Setup([sys.argv[0], *usual, *flags, *inputs], lambda data: target.check(data, folder))
    atheris.Fuzz()


if __name__ == "__main__":
    main()

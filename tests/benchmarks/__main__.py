"""Time survreg beside its peers on the same data: ``python -m tests.benchmarks [CASE ...]``.

Needs Linux, and R with survival, cmprsk and jsonlite. The Python peers are installed in an
environment of their own. Every measurement is a fresh process; run nothing else meanwhile.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import venv
from pathlib import Path

import numpy as np

from tests.benchmarks.cases import CASES, TARGETS, simulate

HERE = Path(__file__).parent
PEERS = ["lifelines", "statsmodels", "survival", "comprisk"]
AGREEMENT = {"R": 1e-6}  # the largest difference allowed, relative to the largest answer
LOOSELY = 1e-3  # some of the Python peers stop early


def peer_python(folder):
    python = folder / "bin" / "python"
    if not python.exists():
        venv.create(folder, with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *PEERS], check=True)
    return python


def measure(tool, case, folder, peers):
    if tool == "R":
        command = ["Rscript", HERE / "peers.R", case.task, folder]
    else:
        python = sys.executable if tool == "survreg" else peers
        command = [python, HERE / "tasks.py", tool, case.task, folder]
    limit = None if tool == "survreg" else case.limit
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=limit, check=False)
    except subprocess.TimeoutExpired:
        return {"failure": f"stopped after {limit:g} s"}
    if done.returncode:
        return {"failure": f"failed: {(done.stderr.splitlines() or ['killed'])[-1][:80]}"}
    return json.loads(done.stdout.splitlines()[-1])


def run_case(case, peers):
    """Print a row per tool; return the measurements and whether all answers agree."""
    found, agreed = {}, True
    with tempfile.TemporaryDirectory() as folder:
        for name, column in simulate(case).items():
            column.tofile(Path(folder) / f"{name}.bin")
        size = sum(path.stat().st_size for path in Path(folder).iterdir())
        for tool in ("survreg", *(case.peers if peers else ())):
            result, title = measure(tool, case, folder, peers), case.title * (tool == "survreg")
            if "failure" in result:
                print(f"| {title} | {tool} | {result['failure']} | | | |", flush=True)
                if tool == "survreg":
                    return {}, False
                continue
            found[tool] = result
            ours, theirs = np.array(found["survreg"]["answer"]), np.array(result["answer"])
            gap = np.abs(ours - theirs).max() / np.abs(ours).max()
            agrees = bool(gap <= AGREEMENT.get(tool, LOOSELY))
            agreed &= agrees
            check = "" if tool == "survreg" else f"{gap:.0e}{'' if agrees else ' DISAGREES'}"
            ratio = result["seconds"] / found["survreg"]["seconds"]
            cells = f"{result['seconds']:.3g} | {ratio:,.1f} | {result['memory'] / 1e6:,.0f}"
            print(f"| {title} | {tool} | {cells} | {check} |", flush=True)
    if others := [found[tool] for tool in case.peers if tool in found]:
        found["fastest peer"] = min(others, key=lambda result: result["seconds"])
    return found | {"the columns": {"memory": size}}, agreed


def print_targets(results):
    print("\n| Work | Against | Target | Measured | |\n|---|---|---|---|---|")
    for ours, theirs, tool, what, target in TARGETS:
        if "survreg" not in results.get(ours, {}) or tool not in results.get(theirs, {}):
            continue
        gain = results[theirs][tool][what] / results[ours]["survreg"][what]
        against = tool if tool != "survreg" else "our plain Cox fit"
        noun = "time" if what == "seconds" else what
        if target >= 1:
            cells = f"{target:,} x faster | {gain:,.1f}"
        else:
            cells = f"at most {1 / target:.0f} x the {noun} | {1 / gain:.1f}"
        verdict = "met" if gain >= target else "MISSED"
        print(f"| {CASES[ours].title} | {against} | {cells} | {verdict} |")


def print_import_time():
    compiled = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}  # as any installed package is

    def best(module):
        seconds = []
        for _ in range(7):
            start = time.perf_counter()
            subprocess.run([sys.executable, "-c", f"import {module}"], check=True, env=compiled)
            seconds.append(time.perf_counter() - start)
        return min(seconds)

    extra = best("survreg") - best("pandas")
    verdict = "met" if extra < 0.4 else "MISSED"
    print(f"| `import survreg` | `import pandas` | under 0.4 s more | {extra:.2f} s | {verdict} |")


def main():
    names = [*CASES, "import", "dask"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"all by default: {' '.join(names)}")
    parser.add_argument("--peers", type=Path, default=Path(".venv-peers"), help="their environment")
    parser.add_argument("--alone", action="store_true", help="run no peers")
    arguments = parser.parse_args()
    chosen = arguments.cases or names
    if unknown := set(chosen) - set(names):
        parser.error(f"no such case: {' '.join(unknown)}")
    peers = None if arguments.alone else peer_python(arguments.peers)
    print("| Work | Tool | Seconds | Ratio | Extra MB | Differs by |\n|---|---|---|---|---|---|")
    runs = {name: run_case(CASES[name], peers) for name in chosen if name in CASES}
    print_targets({name: found for name, (found, _) in runs.items()})
    if "import" in chosen:
        print_import_time()
    if "dask" in chosen:
        subprocess.run([sys.executable, "-m", "tests.benchmarks.out_of_core"], check=True)
    return 0 if all(agreed for _, agreed in runs.values()) else 1


if __name__ == "__main__":
    sys.exit(main())

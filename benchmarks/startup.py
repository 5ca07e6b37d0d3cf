"""Time to the answer and peak memory, for whole processes.

python benchmarks/startup.py
"""

import json

from timing import ARALIA, VOTER_FILE, aralia_trees, print_header, print_row, whole_process


def best(*arguments: object, tries: int = 3) -> tuple[float, float, bytes]:
    return min(whole_process(*arguments) for _ in range(tries))


def main() -> None:
    print_header(["command", "seconds", "peak MB"])

    def row(label: str, *arguments: object, tries: int = 3) -> bytes:
        seconds, megabytes, output = best(*arguments, tries=tries)
        print_row([label, f"{seconds:.2f}", f"{megabytes:.0f}"])
        return output

    row("`run` on the voter example", "run", VOTER_FILE)
    row("the same on `cpu` at length 1e8", "run", VOTER_FILE, "--backend=cpu", "--length", "1e8")
    row("the same on `cpu` at length 1e12", "run", VOTER_FILE, "--backend=cpu", "--length", "1e12", tries=1)
    curve = row("a 1,000-point curve at length 2^20", "run", VOTER_FILE, "--time=5:5000:5", "--length=2^20", "--json")
    row("non-bernoulli at length 2^32", "run", VOTER_FILE, "--encoding=non-bernoulli", "--length=2^32")
    for encoding in ("bernoulli", "non-bernoulli", "sobol", "lfsr"):
        study = ("study", VOTER_FILE, "--lengths=2^10", "--repeats=1000", f"--encodings={encoding}")
        row(f"`study`, 1,000 {encoding} repeats at 2^10", *study)
    if trees := aralia_trees():
        slowest = max(trees, key=lambda tree: whole_process("run", tree, "--length=1", "--backend=cpu")[0])
        row(
            f"the slowest Aralia tree to load and compile, {slowest.stem}",
            "run",
            slowest,
            "--length=1",
            "--backend=cpu",
        )
        circuits = sorted((ARALIA.parent / "iscas85").glob("*.bench"))
        slowest = max(circuits, key=lambda file: whole_process("circuit", file, "--gate-error=0.001")[0])
        row(f"the slowest ISCAS-85 circuit at 2^24, {slowest.stem}", "circuit", slowest, "--gate-error=0.001")
    print(f"\nThe curve's compile took {json.loads(curve)['compile_seconds']:.2f} s in all.")


if __name__ == "__main__":
    main()

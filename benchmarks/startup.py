"""The time of the command's help, as a share of the time to import scikit-learn and pandas.

python benchmarks/startup.py
"""

import subprocess
import sys
import time

REFERENCE = ["-c", "import sklearn, pandas"]
CALLS = ["--version", "--help", "forecast --help"]
REPEATS = 3


def seconds(arguments):
    """The fastest of a few new processes. The first may have to compile its modules."""
    times = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
        times.append(time.perf_counter() - start)
    return min(times)


def main():
    reference = seconds(REFERENCE)
    print(f"{REFERENCE[1]:28}{reference:6.2f} s")
    for call in CALLS:
        taken = seconds(["-m", "skpostproc", *call.split()])
        print(f"{'skpostproc ' + call:28}{taken:6.2f} s   ratio {taken / reference:.2f}")


if __name__ == "__main__":
    main()

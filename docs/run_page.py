"""Run a page's examples, and renew its output and figures: python docs/run_page.py PAGE...

What a block prints replaces the block of text after it, and its figures replace the images there.
"""

import contextlib
import io
import re
import shlex
import sys
import tempfile
import types
import warnings
from pathlib import Path

import matplotlib.pyplot as plt

from skpostproc import PostprocessingWarning
from skpostproc.cli import main

CODE = re.compile(r"^```(python|sh)\n(.*?)^```", re.DOTALL | re.MULTILINE)
COMMAND = re.compile(r"(?:^|&& )skpostproc (.*)", re.MULTILINE)
OUTPUT = re.compile(r"(?<=\A\n\n```text\n).*?(?=^```)", re.DOTALL | re.MULTILINE)
IMAGE = re.compile(r"!\[[^\]]*\]\((.*?)\)")


def run(page, folder):
    """The page with fresh output. Its figures are saved as if it lay in ``folder``."""
    module = sys.modules["example"] = types.ModuleType("example")  # so that its classes pickle
    folder = folder.resolve()
    start, *parts = CODE.split(page.read_text("utf-8"))
    with (
        tempfile.TemporaryDirectory() as scratch,
        contextlib.chdir(scratch),
        warnings.catch_warnings(action="ignore", category=PostprocessingWarning),
    ):
        for language, code, after in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
            printed = _execute(language, code, module)
            start += f"```{language}\n{code}```" + OUTPUT.sub(lambda _, p=printed: p, after)
            if figures := [plt.figure(number) for number in plt.get_fignums()]:
                for figure, image in zip(figures, IMAGE.findall(after), strict=True):
                    (folder / image).parent.mkdir(parents=True, exist_ok=True)
                    figure.savefig(folder / image, dpi=90, metadata={"Software": None})
            plt.close("all")
    return start


def _execute(language, code, module):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        if language == "python":
            exec(compile(code, "example", "exec"), vars(module))
        else:
            for line in COMMAND.findall(code.replace("\\\n", "")):
                if main(shlex.split(line, comments=True)):
                    raise RuntimeError(f"This command failed: skpostproc {line}")
    return re.sub(r" +$", "", printed.getvalue(), flags=re.MULTILINE)


if __name__ == "__main__":
    plt.switch_backend("agg")
    for page in map(Path, sys.argv[1:]):
        page.write_text(run(page, page.parent), "utf-8")

"""Which committed files stay when a new run is accepted."""

import base64

import nbformat
import numpy as np
import pytest
from matplotlib.image import imsave

from rsgbm.runner.records import intact_results, write_record
from rsgbm.runner.rounding import keep_unchanged

FILES = {"a.csv", "a.tex", "b.csv", "f.json", "f.png", "f.pdf"}


def write_run(folder, a=15.63615, b=1.0, curve=2.0, shade=0.5, width=4):
    folder.mkdir()
    texts = {"a.csv": f"{a:.10f}", "a.tex": f"{a:.4f}", "b.csv": f"{b:.10f}"}
    for name, text in (texts | {"f.json": f"[{curve:.10f}]", "f.pdf": folder.name}).items():
        (folder / name).write_text(text)
    imsave(folder / "f.png", np.full((3, width, 3), shade))
    write_record({"format": 1, "notebook": "n.ipynb"}, folder, FILES)
    encoded = base64.b64encode((folder / "f.png").read_bytes()).decode()
    image = {"image/png": encoded, "text/html": f'<img src="data:image/png;base64,{encoded}">'}
    cell = nbformat.v4.new_code_cell(outputs=[nbformat.v4.new_output("display_data", image)])
    nbformat.write(nbformat.v4.new_notebook(cells=[cell]), folder / "n.ipynb")


@pytest.mark.parametrize(
    ("change", "replaced"),
    [
        ({}, set()),
        ({"b": 1.1}, {"b.csv"}),
        ({"a": 15.6362}, {"a.csv", "a.tex"}),
        ({"curve": 2.1}, {"f.json", "f.png", "f.pdf"}),
        ({"shade": 0.9}, {"f.png", "f.pdf"}),
        ({"width": 5}, {"f.png", "f.pdf"}),
    ],
)
def test_only_a_real_change_replaces_a_file(tmp_path, change, replaced):
    old, new = tmp_path / "old", tmp_path / "new"
    write_run(old, a=15.63614999)
    rounding = {"a": 15.63615001, "b": 1 + 1e-9, "curve": 2 + 1e-9, "shade": 0.51}
    write_run(new, **rounding | change)
    assert all((old / name).read_bytes() != (new / name).read_bytes() for name in FILES)

    keep_unchanged(old, new, new / "n.ipynb")
    assert {n for n in FILES if (old / n).read_bytes() != (new / n).read_bytes()} == replaced
    assert intact_results(new, "n") == FILES
    shown = nbformat.read(new / "n.ipynb", 4).cells[0].outputs[0].data
    assert base64.b64decode(shown["image/png"]) == (new / "f.png").read_bytes()
    assert f',{shown["image/png"]}"' in shown["text/html"]

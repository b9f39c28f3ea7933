"""The notebooks as a reader meets them: what every one of them must do."""

import re

import nbformat
import pytest

from rsgbm.runner.notebooks import bundled_notebooks


@pytest.mark.parametrize("path", bundled_notebooks(), ids=lambda path: path.stem)
def test_a_notebook_links_to_its_neighbours_and_every_link_leads_somewhere(path):
    cells = nbformat.read(path, as_version=4).cells
    prose = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    targets = set(re.findall(r"\]\((?!https?:)([^)#\s]+\.\w+)[)#]", prose))
    assert [target for target in targets if not (path.parent / target).exists()] == []
    names = [each.name for each in bundled_notebooks()]
    at = names.index(path.name)
    assert {*names[max(at - 1, 0) : at + 2]} - {path.name} <= targets

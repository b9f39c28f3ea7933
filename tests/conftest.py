import papermill
import pytest

from rsgbm.runner.notebooks import find_notebook


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Plain papermill, which passes a list as text. Gives all that the notebook says."""
    monkeypatch.setenv("RSGBM_OUTPUT", str(tmp_path))
    monkeypatch.setenv("JUPYTER_PREFER_ENV_PATH", "1")

    def said(number, **parameters):
        path = str(find_notebook(number))
        cells = papermill.execute_notebook(path, None, parameters, progress_bar=False).cells
        outputs = [output for cell in cells for output in cell.get("outputs", [])]
        return "\n".join(output.get("data", {}).get("text/plain", "") for output in outputs)

    return said

import pandas as pd
import pytest

from rsgbm.presentation import options_from, prices_from, read_option_table
from tests.data.test_chains import STOCK


@pytest.fixture
def read(tmp_path):
    def from_rows(*rows, **options):
        (tmp_path / "chain.csv").write_text("\n".join(rows))
        return read_option_table(tmp_path / "chain.csv", **options)

    return from_rows


@pytest.fixture
def choose(tmp_path):
    def options(*tables, prices=None, name="prices", end="", **given):
        if tables:  # else the file is there already
            pd.concat(tables).to_csv(tmp_path / "chain.csv", index=False)
        file = tmp_path / f"{name}.csv"
        (STOCK.rename("Close") if prices is None else prices).to_csv(file)
        both = (prices_from("", file, "", end, quoted=quoted) for quoted in (False, True))
        return options_from(*both, tmp_path / "chain.csv", rate=0.02, **given)

    return options

from functools import cache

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


def written_and_read(prices, file, end):
    prices.to_csv(file)
    return [prices_from("", file, "", end, quoted=quoted) for quoted in (False, True)]


@pytest.fixture(scope="session")
def usual_prices(tmp_path_factory):
    folder, closes = tmp_path_factory.mktemp("prices"), STOCK.rename("Close")
    return cache(lambda name, end: written_and_read(closes, folder / f"{name}.csv", end))


@pytest.fixture
def choose(tmp_path, usual_prices):
    def options(*tables, prices=None, name="prices", end="", **given):
        if tables:  # else the file is there already
            pd.concat(tables).to_csv(tmp_path / "chain.csv", index=False)
        if prices is None:
            both = usual_prices(name, end)
        else:
            both = written_and_read(prices, tmp_path / f"{name}.csv", end)
        return options_from(*both, tmp_path / "chain.csv", rate=0.02, **given)

    return options

"""The forecaster, on invented sales whose true level, season and spread are known."""

import datetime

import numpy as np
import pytest
from scipy import stats

from formulations.forecasting.components import draw, expected_shortage
from formulations.forecasting.fit import fit
from formulations.problems.dated import SalesHistory

MONDAY = np.datetime64("2024-01-01")


def history(sold, days=7, categories=None):
    sold = np.atleast_2d(np.array(sold, dtype=float))
    edges = MONDAY + days * np.arange(sold.shape[1] + 1)
    names = np.array([""] * len(sold) if categories is None else categories)
    return SalesHistory(sold, edges, names, {row: row for row in range(len(sold))})


def ahead(sales, weeks=4):
    return fit(sales).mean(sales.edges[-1] + 7 * np.arange(weeks + 1))


def poisson(means):
    return np.random.default_rng(1).poisson(means)


def test_level_sales_are_forecast_exactly_and_with_little_spread():
    fitted = fit(history([100] * 60))
    mean = fitted.mean(fitted.history.edges[-1] + np.array([0, 7, 10]))
    assert mean[0] == pytest.approx([100, 300 / 7])
    assert fitted.sd(mean)[0, 0] < 10


def test_the_level_follows_a_step():
    assert ahead(history(poisson([20] * 80 + [60] * 16)))[0, 0] == pytest.approx(60, rel=0.15)


def test_a_single_spike_counts_only_as_much_as_in_the_long_run():
    usual = [*poisson([4] * 50)]
    assert np.mean([*usual, 100]) < ahead(history([*usual, 100]))[0, 0] < 8
    assert ahead(history([*usual, 100, 100, 100]))[0, 0] > 40


def test_a_period_out_of_stock_says_nothing():
    assert ahead(history([50] * 30 + [np.nan] * 30))[0, 0] == pytest.approx(50)


@pytest.mark.parametrize("share", [0.55, 0.75, 1.0])
def test_an_item_that_sold_in_most_weeks_has_stopped_after_half_a_year(share):
    sells = np.random.default_rng(2).random((40, 70)) < share
    assert not ahead(history(np.hstack([400 * sells, np.zeros((40, 26))]))).any()


def test_a_rare_seller_has_not_stopped_after_half_a_year():
    assert ahead(history(([2] + [0] * 14) * 6 + [0] * 12))[0, 0] == pytest.approx(2 / 15, rel=0.5)


def test_slow_items_borrow_the_season_of_their_category():
    weeks = np.arange(104)
    winter, summer = (0.6 * (1 + 3 * np.isin(weeks % 52, peak)) for peak in (range(4), range(26, 30)))
    sold = poisson([winter] * 80 + [summer] * 80)
    mean = ahead(history(sold, categories=["winter"] * 80 + ["summer"] * 80), 52)
    assert mean[:80, [1, 15, 27]].mean(axis=0) == pytest.approx([2.4, 0.6, 0.6], abs=0.35)
    assert mean[80:, [1, 15, 27]].mean(axis=0) == pytest.approx([0.6, 0.6, 2.4], abs=0.35)


@pytest.mark.parametrize(
    "means",
    [np.full(130, 10.0), np.linspace(10, 30, 130), np.where(np.arange(130) == 90, 50.0, 10.0)],
    ids=["noise", "trend", "one promotion"],
)
def test_only_what_repeats_is_a_season(means):
    season = fit(history(poisson([means] * 50))).season
    assert np.abs(season.mean(axis=0) - 1).max() < 0.15


def test_months_keep_their_place_in_the_year():
    edges = np.arange("2021-01", "2024-02", dtype="datetime64[M]").astype("datetime64[D]")
    sold = poisson([[300 if month % 12 == 11 else 100 for month in range(36)]] * 10).astype(float)
    fitted = fit(SalesHistory(sold, edges, np.array([""] * 10), {}))
    mean = fitted.mean(np.array(["2024-11-01", "2024-12-01", "2025-01-01"], dtype="datetime64[D]"))
    assert mean.mean(axis=0) == pytest.approx([100, 300], rel=0.05)


def test_days_give_the_forecast_of_their_weeks():
    days = poisson(np.tile([3, 3, 3, 3, 3, 0, 0], (5, 40)))
    assert ahead(history(days, days=1)) == pytest.approx(ahead(history(days.reshape(5, 40, 7).sum(axis=2))))


@pytest.mark.parametrize(("frequency", "size"), [(0.3, 1), (0.15, 12), (20, 1)])
def test_the_spread_is_that_of_the_sales(frequency, size):
    sold = size * poisson(np.full((300, 101), frequency))
    fitted = fit(history(sold[:, :100]))
    mean = fitted.mean(fitted.history.edges[-1] + np.array([0, 7]))
    assert mean.mean() == pytest.approx(frequency * size, rel=0.1)
    assert (fitted.sd(mean) ** 2).mean() == pytest.approx(frequency * size**2, rel=0.25)
    assert fitted.tail < 1.3


def test_rare_large_orders_widen_the_tail():
    sold = poisson(np.full((300, 80), 10)) * np.where(
        np.random.default_rng(3).random((300, 80)) < 0.005, 20, 1
    )
    assert fit(history(sold)).tail > 2


def test_a_history_is_cut_to_the_periods_that_are_over():
    assert history([1, 2, 3]).before(datetime.date(2024, 1, 21)).sold.tolist() == [[1, 2]]
    assert not fit(history([1, 2, 3]).before(datetime.date(2023, 1, 1))).known.any()


@pytest.mark.parametrize("stock", [-2, 0, 0.5, 3, 20])
def test_the_expected_shortage_is_that_of_scipys_distributions(stock):
    def ours(whole):
        return expected_shortage(np.array(3.0), np.array(12.0), np.array(stock), whole)

    units = np.arange(400)
    assert ours(True) == pytest.approx(np.maximum(units - stock, 0) @ stats.nbinom(1, 0.25).pmf(units))
    assert ours(False) == pytest.approx(
        stats.gamma(0.75, scale=4).expect(lambda x: x - stock, lb=max(stock, 0))
    )


def test_the_error_of_the_level_lasts_through_a_draw():
    total = draw(np.full(4, 10.0), np.full(4, 20.0), 0.3, True, 40_000).sum(axis=0)
    assert (total.mean(), total.var()) == pytest.approx((40, 80 + 12**2), rel=0.03)

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score

import ies_ml
from ies_ml import InputError, bundled
from ies_ml.market import OfferPatterns, Offers, read_market, survey
from ies_ml.market.patterns.chameleon import similarity

METHODS = ["kmeans", "chameleon"]
PLANTED = {
    "quantity first": (-200, -200),
    "fast ladder": (-200, 700),
    "slow ladder": (330, 480),
    "withholding": (1150, 1200),
}


def offers_of(price, days=1):
    """A unit of random size for each `days` rows of prices, with a step for each column."""
    count, steps = price.shape
    row = np.arange(count).repeat(steps)
    frame = {
        "time": pd.Timestamp("2025-01-01") + pd.to_timedelta(row % days, "D"),
        "unit": [f"u{number:04}" for number in row // days],
        "price": price.ravel(),
        "quantity_mw": np.random.default_rng(0).uniform(5, 100, count)[row // days],
    }
    return Offers.from_frame(pd.DataFrame(frame))


def found(patterns, offers):
    return patterns.fit(offers).assign(offers).astype({"unit": "str"}).sort_values(["unit", "time"])["pattern"]


def ladders(first, last):
    return np.linspace(first, last, 10, axis=1)


def planted(seed, count, shares=(0.1, 0.5, 0.25, 0.15)):
    rng = np.random.default_rng(seed)
    truth = rng.choice(4, count, p=shares)
    price = ladders(*np.array(list(PLANTED.values()))[truth].T) * rng.uniform(0.85, 1.15, (count, 1))
    return price.clip(-200, 1200), truth


@pytest.mark.parametrize("count", [60, 400])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("method", METHODS)
def test_planted_patterns_are_recovered_counted_and_named(method, seed, count):
    price, truth = planted(seed, count)
    patterns = OfferPatterns(method=method, seed=seed)
    assert found(patterns, offers_of(price)).tolist() == np.array(list(PLANTED))[truth].tolist()


@pytest.mark.parametrize("noise", [0, 3])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("method", METHODS)
def test_units_that_repeat_their_offers_do_not_become_patterns_of_their_own(method, seed, noise):
    price, truth = planted(seed, 40)
    daily = np.sort(price.repeat(30, axis=0) + np.random.default_rng(seed).normal(0, noise, (1200, 10)))
    assert adjusted_rand_score(truth.repeat(30), found(OfferPatterns(method=method), offers_of(daily, days=30))) >= 0.9


@pytest.mark.parametrize("shape", ["rings", "moons"])
@pytest.mark.parametrize("seed", range(4))
def test_chameleon_recovers_shapes_that_k_means_misses(shape, seed):
    rng = np.random.default_rng(seed)
    truth, angle = np.arange(600) % 2, rng.uniform(0, np.pi, 600)
    if shape == "rings":
        x, y = (1 + 1.5 * truth) * np.array([np.cos(2 * angle), np.sin(2 * angle)]) / 2
    else:
        x, y = np.cos(angle) + truth - 0.5, (np.sin(angle) - 0.25) * (1 - 2 * truth)
    x, y = np.array([x, y]) + rng.normal(0, 0.05, (2, 600))
    offers = offers_of(np.c_[200 + 100 * x, 600 + 100 * y])
    assert adjusted_rand_score(truth, found(OfferPatterns(method="chameleon", seed=seed), offers)) >= 0.9
    assert adjusted_rand_score(truth, found(OfferPatterns(2, method="kmeans"), offers)) < 0.5


def test_similarity_by_hand():
    # Interconnectivity is 3 / 5. Closeness is (3 / 6) / (1/4 * 4/4 + 3/4 * 6/12) = 0.8.
    between, n_between = np.array([[0, 3.0], [3, 0]]), np.array([[0, 6.0], [6, 0]])
    score = similarity(between, n_between, np.array([4.0, 6]), np.array([4.0, 12]), np.array([10.0, 30]), 2)
    assert score[0, 1] == pytest.approx(0.6 * 0.8**2)


def test_saved_patterns_take_new_offers(tmp_path):
    patterns = OfferPatterns().fit(offers_of(planted(0, 300)[0]))
    patterns.save(tmp_path / "patterns")
    price, truth = planted(1, 50)
    assert ies_ml.load(tmp_path / "patterns").assign(offers_of(price))["pattern"].tolist() == [
        list(PLANTED)[i] for i in truth
    ]
    assert not hasattr(clone(patterns), "names_")


@pytest.mark.parametrize("count", [1, 2, 3, 5])
@pytest.mark.parametrize("method", METHODS)
def test_a_handful_of_offers_is_enough(method, count):
    price = ladders(*np.array([(0, 0), (0, 700), (300, 400), (900, 900), (0, 0)])[:count].T)
    assert len(found(OfferPatterns(method=method), offers_of(price))) == count
    with pytest.raises(InputError, match="too few for 6 patterns"):
        OfferPatterns(6).fit(offers_of(price))


@pytest.mark.parametrize("method", METHODS)
def test_the_examples_shares_are_near_those_it_was_drawn_with(method):
    market = read_market(bundled.example("market").folder)
    shares = survey(market, OfferPatterns(method=method)).shares.query("by == 'fuel'")
    kinds = shares.groupby(["group", shares["pattern"].str.rstrip(" 0123456789")])["share"].sum()
    assert kinds["coal", "fast ladder"] == pytest.approx(0.69, abs=0.08)
    assert kinds["gas", "withholding"] == pytest.approx(0.42, abs=0.1)
    assert kinds["gas", "quantity first"] == 0


@pytest.mark.parametrize("name", ["aemo", "isone"])
@pytest.mark.parametrize("method", METHODS)
def test_real_markets_have_several_kinds(real_data, method, name):
    market = read_market(real_data / "market" / name)
    result = survey(
        market.on_days("2012-01-01", "2012-12-31") if name == "isone" else market, OfferPatterns(method=method)
    )
    listed = pd.DataFrame(result.summary["patterns"])
    assert listed["share"].sum() == pytest.approx(1)
    assert listed["share"].max() < 0.7
    assert {"quantity first", "withholding"} <= set(listed["name"].str.rstrip(" 0123456789"))

"""Five models that the search was not tuned on: `auto` beside a greedy written for each, on two networks."""

import itertools
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import networkx as nx
import numpy as np
import pyomo.environ as pyo
from scipy.optimize import linprog
from scipy.sparse import csr_matrix

import greedies
import jobs
import multiad_opt as mo
from cases import wide
from networks import Folder, network
from suite import Figures, Suite, Trial

V = mo.variants
Seeds = list[list[int]]  # for each advertiser, the positions of its seeds

NETWORKS = "LastFM Asia", "Bitcoin Alpha"
SETS = 100_000
SEEDS = 60
ADVERTISERS = 3  # in the models that have several

BLOCK_REGIONS = 12
BLOCK_SIZE = 25  # users reached
BLOCK_PRICES = (10, 40)
CREDIT_HORIZONS = (1, 3, 10, 30, 60)  # in seeds

ORDER_REGIONS = 32
ORDERS = 60
REGIONS_PER_ORDER = 2
ORDER_PRICES = (1, 10)  # for each user reached
ORDER_VOLUMES = (0.05, 0.4)  # as shares of the users in the order's regions
SHORTLIST = 10

TOLERATED_ADS = 1
FATIGUE_COST = 0.5  # for each further ad that a user gets from friends
FATIGUE_MARKUPS = (1, 1.25, 1.5, 2)
TOLERANCE_PRICES = (0, 0.1, 0.2, 0.3)  # what the greedy charges for an ad that a user still tolerates

TEST_REGIONS = 24
CONTROL_SHARE = 0.2  # of all users
MOST_SPILL = 0.08  # as a share of a control region's users
SPILL_PRICES = (0, 1, 2, 4, 8, 16, 32)


class Model(NamedTuple):
    problem: mo.Problem
    sample: mo.Sample
    greedy: Callable[[greedies.Gains], Seeds]


class Gains(greedies.Gains):
    """Gains that also list the seeds."""

    def clear(self) -> None:
        super().clear()
        self.seeds: Seeds = [[] for _ in self.of]

    def add(self, j: int, node: int) -> None:
        super().add(j, node)
        self.seeds[j].append(int(node))

    def add_best(self, scores: np.ndarray) -> int:
        """Add the pair with the highest of these scores, by advertiser and node, and return its node."""
        scores = np.where(self.ads == 0, scores, -np.inf)
        j, node = np.unravel_index(scores.argmax(), scores.shape)
        self.add(j, node)
        return node

    def of_free_nodes(self) -> np.ndarray:
        """The gains in whole reach, by advertiser and node."""
        return np.array([self.free(j) for j in range(len(self.of))])


def model_of(net: mo.Network, advertisers: int, rule: Callable, greedy: Callable) -> Model:
    """The rule on top of a limit on seeds, with a cascade for each advertiser and a fixed sample."""
    plain = jobs.own_cascades(net, advertisers, SEEDS)
    return Model(plain.replace(constraints=[rule]), mo.sample(plain, SETS, rng=0), greedy)


def best_of(attempts: list[tuple[float, Seeds]]) -> Seeds:
    """The seeds of the attempt with the highest objective."""
    return max(attempts)[1]


def sizes_of(regions: dict[int, list]) -> np.ndarray:
    """The number of users in each region."""
    return np.array([len(nodes) for nodes in regions.values()])


def senders_of(net: mo.Network) -> csr_matrix:
    """Row v marks the nodes with an arc to v."""
    sources, targets = net.arcs
    count = len(net.nodes)
    return csr_matrix((np.ones(len(sources)), (targets, sources)), shape=(count, count))


def whole_blocks(net: mo.Network) -> Model:
    """Reach is sold in whole blocks, at a price for each advertiser and region, and the remainders earn nothing."""
    regions = wide.cells(net, BLOCK_REGIONS)
    prices = np.random.default_rng(0).uniform(*BLOCK_PRICES, (ADVERTISERS, BLOCK_REGIONS))

    def sold_in_blocks(m: pyo.ConcreteModel) -> None:
        m.blocks = pyo.Var(m.ADVERTISERS, list(regions), domain=pyo.NonNegativeIntegers)

        @m.Constraint(m.ADVERTISERS, list(regions))
        def delivered(m, j, region):
            return BLOCK_SIZE * m.blocks[j, region] <= V.reach_within(m, regions[region], j)

        V.set_objective(m, "sales", V.weighted_total(prices.ravel().tolist(), m.blocks.values()))

    return model_of(net, ADVERTISERS, sold_in_blocks, partial(whole_blocks_greedy, prices=prices))


def block_sales(terms: np.ndarray, prices: np.ndarray, credit: float = 0.0) -> np.ndarray:
    """What one advertiser pays, if a part of a block counts for `credit` times that part."""
    blocks = terms[..., 1:] / BLOCK_SIZE
    whole = np.floor(blocks)
    return (whole + credit * (blocks - whole)) @ prices


def whole_blocks_greedy(gains: Gains, prices: np.ndarray) -> Seeds:
    """Give credit for parts of blocks, and let it fade over the last seeds, for several such horizons."""
    attempts = []
    for horizon in CREDIT_HORIZONS:
        gains.clear()
        for seeds_left in reversed(range(SEEDS)):
            credit = min(seeds_left / horizon, 1)
            scores = []
            for terms, added, own_prices in zip(gains.terms, gains.of, prices, strict=True):
                before = block_sales(terms, own_prices, credit)
                after = block_sales(terms + added, own_prices, credit)
                scores.append(after - before)
            gains.add_best(np.array(scores))
        sales = sum(map(block_sales, gains.terms, prices))
        attempts.append((sales, gains.seeds))
    return best_of(attempts)


class OrderBook(NamedTuple):
    prices: np.ndarray
    volumes: np.ndarray
    regions: np.ndarray  # a row for each order


def order_book(net: mo.Network) -> Model:
    """The reach in each region is shared out among orders that each accept two regions: a transportation problem."""
    regions = wide.cells(net, ORDER_REGIONS)
    rng = np.random.default_rng(0)
    accepted = np.array([rng.choice(ORDER_REGIONS, REGIONS_PER_ORDER, replace=False) for _ in range(ORDERS)])
    audiences = sizes_of(regions)[accepted].sum(axis=1)
    volumes = audiences * rng.uniform(*ORDER_VOLUMES, ORDERS)
    prices = rng.uniform(*ORDER_PRICES, ORDERS)
    routes = [(order, region) for order in range(ORDERS) for region in accepted[order].tolist()]

    def shared_out(m: pyo.ConcreteModel) -> None:
        m.sold = pyo.Var(routes, domain=pyo.NonNegativeReals)

        @m.Constraint(range(ORDERS))
        def demand(m, order):
            return sum(m.sold[order, :]) <= volumes[order]

        @m.Constraint(list(regions))
        def supply(m, region):
            return sum(m.sold[:, region]) <= V.reach_within(m, regions[region], "ad0")

        V.set_objective(m, "sales", sum(prices[order] * m.sold[order, region] for order, region in routes))

    book = OrderBook(prices, volumes, accepted)
    return model_of(net, 1, shared_out, partial(order_book_greedy, book=book))


def order_sales(terms: np.ndarray, book: OrderBook) -> tuple[float, np.ndarray]:
    """The most that the orders pay for this reach, and each region's shadow price."""
    supply_rows = np.eye(ORDER_REGIONS)[:, book.regions.ravel()]
    demand_rows = np.eye(ORDERS).repeat(REGIONS_PER_ORDER, axis=1)
    rows = np.vstack([supply_rows, demand_rows])
    limits = np.concatenate([terms[1:], book.volumes])
    result = linprog(-book.prices.repeat(REGIONS_PER_ORDER), rows, limits)
    return -result.fun, -result.ineqlin.marginals[:ORDER_REGIONS]


def order_book_greedy(gains: Gains, book: OrderBook) -> Seeds:
    """Make a shortlist by the regions' shadow prices, and add the node on it after which the orders pay most."""
    while not gains.is_full:
        _, shadow_prices = order_sales(gains.terms[0], book)
        estimates = gains.of[0][:, 1:] @ shadow_prices
        estimates[gains.ads > 0] = -np.inf
        shortlist = np.argsort(-estimates)[:SHORTLIST]
        sales = [order_sales(gains.terms[0] + gains.of[0][node], book)[0] for node in shortlist]
        gains.add(0, shortlist[np.argmax(sales)])
    return gains.seeds


def invitations(net: mo.Network) -> nx.DiGraph:
    """A forest: users join in a random order, each invited by one of their senders who joined earlier, if any did."""
    rng = np.random.default_rng(0)
    joined = rng.permutation(len(net.nodes))
    forest = nx.empty_graph(len(net.nodes), nx.DiGraph)
    for node, senders in enumerate(senders_of(net).tolil().rows):
        earlier = [sender for sender in senders if joined[sender] < joined[node]]
        if earlier:
            forest.add_edge(int(rng.choice(earlier)), node)
    return forest


def referrals(net: mo.Network) -> Model:
    """A user can be a seed only if the user who invited them is one too, for any advertiser."""
    forest = invitations(net)
    inviter = {net.nodes[guest]: net.nodes[host] for host, guest in forest.edges}

    def inviter_first(m: pyo.ConcreteModel) -> None:
        @m.Constraint(list(inviter))
        def referred(m, v):
            return sum(m.seed[v, j] - m.seed[inviter[v], j] for j in m.ADVERTISERS) <= 0

    return model_of(net, ADVERTISERS, inviter_first, partial(referrals_greedy, forest=forest))


def referrals_greedy(gains: Gains, forest: nx.DiGraph) -> Seeds:
    """Add a node with all its missing inviters, always the chain that fits and has the highest mean gain."""
    chains = nx.to_scipy_sparse_array(nx.transitive_closure_dag(forest), format="csr").T.tolil()
    chains.setdiag(1)
    chains = chains.tocsr()  # row v marks v and the inviters above it
    while not gains.is_full:
        is_free = gains.ads == 0
        lengths = chains @ is_free
        mean_gains = chains @ gains.of_free_nodes().max(axis=0) / np.maximum(lengths, 1)
        fits = is_free & (lengths <= SEEDS - gains.count)
        last = np.where(fits, mean_gains, -np.inf).argmax()
        is_in_chain = chains[[last]].toarray() > 0
        for _ in range(lengths[last]):
            gains.add_best(np.where(is_in_chain, gains.of_free_nodes(), -np.inf))
    return gains.seeds


def fatigue(net: mo.Network) -> Model:
    """Revenue less a cost for each ad, past the tolerated number, that a user gets straight from seeded friends."""
    senders = senders_of(net)
    friends = {v: [net.nodes[u] for u in row] for v, row in zip(net.nodes, senders.tolil().rows, strict=True)}
    at_risk = [v for v in net.nodes if len(friends[v]) > TOLERATED_ADS]

    def tiring(m: pyo.ConcreteModel) -> None:
        m.excess = pyo.Var(at_risk, domain=pyo.NonNegativeReals)

        @m.Constraint(at_risk)
        def tolerance(m, v):
            ads = V.total(m.seed[u, j] for u in friends[v] for j in m.ADVERTISERS)
            return ads <= TOLERATED_ADS + m.excess[v]

        V.set_objective(m, "net", V.total(m.revenue.values()) - FATIGUE_COST * V.total(m.excess.values()))

    return model_of(net, ADVERTISERS, tiring, partial(fatigue_greedy, senders=senders))


def fatigue_greedy(gains: Gains, senders: csr_matrix) -> Seeds:
    """Add by gain less a charge for each friend, for several such charges, and keep the best plan on the way."""
    attempts = []
    for markup, tolerance_price in itertools.product(FATIGUE_MARKUPS, TOLERANCE_PRICES):
        gains.clear()
        ads = np.zeros(len(gains.ads))
        while not gains.is_full:
            charges = np.where(ads >= TOLERATED_ADS, markup * FATIGUE_COST, tolerance_price)
            gains.add_best(gains.of_free_nodes() - senders.T @ charges)
            ads = senders @ gains.ads
            excess = np.maximum(ads - TOLERATED_ADS, 0).sum()
            attempts.append((gains.reaches.sum() - FATIGUE_COST * excess, [list(own) for own in gains.seeds]))
    return best_of(attempts)


def lift_test(net: mo.Network) -> Model:
    """Choose control regions that hold a share of all users, get no seeds, and are barely reached."""
    regions = wide.cells(net, TEST_REGIONS)

    def with_controls(m: pyo.ConcreteModel) -> None:
        m.is_control = pyo.Var(list(regions), domain=pyo.Binary)
        held_back = sum(len(nodes) * m.is_control[region] for region, nodes in regions.items())
        m.enough = pyo.Constraint(expr=held_back >= CONTROL_SHARE * len(net.nodes))

        @m.Constraint(list(regions))
        def unseeded(m, region):
            return V.seed_total(m, dict.fromkeys(regions[region], 1)) <= SEEDS * (1 - m.is_control[region])

        @m.Constraint(list(regions))
        def unspoilt(m, region):
            share = V.reach_within(m, regions[region], "ad0") / len(regions[region])
            return share <= MOST_SPILL + 1 - m.is_control[region]

    region_by_label = {v: region for region, nodes in regions.items() for v in nodes}
    region_of = np.array([region_by_label[v] for v in net.nodes])
    return model_of(net, 1, with_controls, partial(lift_test_greedy, region_of=region_of))


def seed_around(gains: Gains, region_of: np.ndarray, controls: np.ndarray, price: float) -> None:
    """Seed outside the controls by gain less priced spill, which costs more in a control that has less room left."""
    limits = MOST_SPILL * np.bincount(region_of)[controls]
    is_outside = ~np.isin(region_of, controls)
    gains.clear()
    while not gains.is_full:
        room = limits - gains.terms[0][1 + controls]
        spills = gains.of[0][:, 1 + controls]
        fits = is_outside & (gains.ads == 0) & (spills < room).all(axis=1)
        if not fits.any():
            return
        room_per_seed = room / (SEEDS - gains.count)
        scores = gains.free(0) - price * spills @ (1 / room_per_seed)
        gains.add(0, np.where(fits, scores, -np.inf).argmax())


def lift_test_greedy(gains: Gains, region_of: np.ndarray) -> Seeds:
    """Hold back the regions that a free plan reaches least, or the smallest or largest, and try prices of spill."""
    sizes = np.bincount(region_of)
    greedies.by_score(gains, lambda terms: terms[:, 0])
    shares = gains.terms[0][1:] / sizes
    attempts = []
    for order in np.argsort(shares), np.argsort(sizes), np.argsort(-sizes):
        count = 1 + np.searchsorted(sizes[order].cumsum(), CONTROL_SHARE * sizes.sum())
        for price in SPILL_PRICES:
            seed_around(gains, region_of, order[:count], price)
            attempts.append((gains.reaches[0], gains.seeds))
    return best_of(attempts)


MODELS: dict[str, Callable[[mo.Network], Model]] = {
    "Whole blocks": whole_blocks,
    "Order book": order_book,
    "Referrals": referrals,
    "Fatigue": fatigue,
    "Lift test": lift_test,
}


def greedy_objective(model: Model) -> float:
    """The package's own score of the greedy's seeds. It raises `PlanRejected` if they break a row."""
    seeds = model.greedy(Gains(model.problem, model.sample))
    task = mo.backend.Task(model.problem, model.sample, np.random.default_rng(0))
    return float(task.objective([np.array(own, int) for own in seeds]))


@cache
def prepared(name: str, network_name: str, data: Folder) -> tuple[Model, float]:
    model = MODELS[name](network(data, network_name))
    return model, greedy_objective(model)


def beside_greedy(name: str, network_name: str, trial: Trial) -> Figures:
    model, greedy = prepared(name, network_name, trial.data)
    return jobs.on_a_given_sample(model.problem, model.sample, greedy, trial)


CASES = {f"{name}, {net}": partial(beside_greedy, name, net) for name in MODELS for net in NETWORKS}
SUITES = {"held-out": Suite("Model", CASES, wide.COLUMNS[:5], runs=2)}

"""Five more models whose own variables only an LP or MIP can set, and that the search was not tuned on."""

import itertools
from functools import partial

import networkx as nx
import numpy as np
import pyomo.environ as pyo
from scipy.optimize import linprog
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import maximum_bipartite_matching, shortest_path

import multiad_opt as mo
from cases.held_out import Gains, Seeds, best_of, senders_of
from cases.structured import Model, advertisers, degrees_of, hubs_of, suite_of

V = mo.variants

HUBS = 300  # in every model, only these can be seeds

PATH_SEEDS = 25
PATH_STARTS = 20

MENTORS = 40
MENTEES = 80
MENTEES_EACH = 3
LEAST_CHOICE = 3  # a mentee has at least this many friends among the hubs
MENTEE_BONUSES = (0, *np.geomspace(1, 100, 20))  # in users reached

PAIRS = 20
PAIR_PRICES = (1, 1.5)
MOST_IN_COMMON = 2  # friends that the two of a pair may share

DAYS = 3
ROTA_PRICES = (1, 1.1, 1.2)
ROTA_SEEDS_EACH = 12
CLASH_PRICES = (0, 0.05, 0.1, 0.2, 0.4)  # what the greedy charges for each hub that a seed clashes with

DEPOTS = 8
STOCK = 35  # parcels in each depot
FRIENDS_PER_PARCEL = 10
FREIGHT_SEEDS = 40
REACH_TARGET = 0.17  # as a share of all users
SHORTFALL_COST = 2  # for each user, where a parcel costs 1 for each hop
FREIGHT_MARKUPS = (1, 1.5, 2, 3, 4, 6)


def seeds_among(m: pyo.ConcreteModel, net: mo.Network, hubs: nx.Graph, advertiser: str) -> dict:
    """Allow the advertiser only the hubs, and return their seed variables by position."""
    V.allow_only(m, [net.nodes[v] for v in hubs], advertiser)
    return {v: m.seed[net.nodes[v], advertiser] for v in hubs}


def path(net: mo.Network) -> Model:
    """The seeds form one simple path. Their ranks rule out cycles (Miller, Tucker and Zemlin)."""
    hubs = hubs_of(net, HUBS)
    arcs = list(hubs.to_directed().edges)

    def in_a_line(m: pyo.ConcreteModel) -> None:
        seed = seeds_among(m, net, hubs, "ad0")
        m.step = pyo.Var(arcs, domain=pyo.Binary)
        m.is_first = pyo.Var(list(hubs), domain=pyo.Binary)
        m.is_last = pyo.Var(list(hubs), domain=pyo.Binary)
        m.rank = pyo.Var(list(hubs), bounds=(1, PATH_SEEDS))
        m.one_start = pyo.Constraint(expr=V.total(m.is_first.values()) == 1)
        V.add_rows(m, "entered", {v: m.is_first[v] + sum(m.step[u, v] for u in hubs[v]) == seed[v] for v in hubs})
        V.add_rows(m, "left", {v: m.is_last[v] + sum(m.step[v, u] for u in hubs[v]) == seed[v] for v in hubs})

        @m.Constraint(arcs)
        def ranks_rise(m, u, v):
            return m.rank[v] >= m.rank[u] + 1 - PATH_SEEDS * (1 - m.step[u, v])

    problem = mo.Problem(advertisers(net, (1,)), max_seeds=PATH_SEEDS, constraints=[in_a_line])
    return Model(problem, partial(path_greedy, hubs=hubs))


def path_greedy(gains: Gains, hubs: nx.Graph) -> Seeds:
    """Always insert the best node that fits at an end or between two neighbours, from each of several starts."""
    attempts = []
    for start in list(hubs)[:PATH_STARTS]:
        gains.clear()
        gains.add(0, start)
        line = [start]
        while not gains.is_full:
            between = [nx.common_neighbors(hubs, u, v) for u, v in itertools.pairwise(line)]
            fitting = [hubs[line[0]], *between, hubs[line[-1]]]
            place_of = {v: place for place, nodes in enumerate(fitting) for v in nodes if v not in line}
            if not place_of:
                break
            node = max(place_of, key=gains.free(0).__getitem__)
            gains.add(0, node)
            line.insert(place_of[node], node)
        attempts.append((gains.reaches[0], gains.seeds))
    return best_of(attempts)


def mentors(net: mo.Network) -> Model:
    """Each of some users is assigned to a friend who is a seed, and a seed takes only a few of them."""
    hubs = hubs_of(net, HUBS)
    is_friend = senders_of(net)[list(hubs)].toarray() > 0
    eligible = np.setdiff1d(np.flatnonzero(is_friend.sum(axis=0) >= LEAST_CHOICE), list(hubs))
    mentees = np.random.default_rng(0).choice(eligible, MENTEES, replace=False)
    suits = np.zeros((len(net.nodes), MENTEES), bool)
    suits[list(hubs)] = is_friend[:, mentees]
    options = [(v, mentee) for v, mentee in np.argwhere(suits).tolist()]

    def all_assigned(m: pyo.ConcreteModel) -> None:
        seed = seeds_among(m, net, hubs, "ad0")
        m.takes = pyo.Var(options, domain=pyo.Binary)
        V.add_rows(m, "one_mentor", {mentee: sum(m.takes[:, mentee]) == 1 for mentee in range(MENTEES)})
        V.add_rows(m, "capacity", {v: sum(m.takes[v, :]) <= MENTEES_EACH * seed[v] for v in hubs if suits[v].any()})

    problem = mo.Problem(advertisers(net, (1,)), max_seeds=MENTORS, constraints=[all_assigned])
    return Model(problem, partial(mentors_greedy, hubs=list(hubs), suits=suits))


def left_over(seeds: list[int], suits: np.ndarray) -> np.ndarray:
    """Marks the mentees that a largest assignment to these seeds leaves out."""
    places = csr_matrix(suits[seeds].repeat(MENTEES_EACH, axis=0))
    return maximum_bipartite_matching(places, perm_type="row") < 0


def mentors_greedy(gains: Gains, hubs: list[int], suits: np.ndarray) -> Seeds:
    """Add by gain plus a bonus for each left-over mentee that a hub can take. Try several bonuses."""
    attempts = []
    for bonus in MENTEE_BONUSES:
        gains.clear()
        is_left = np.ones(MENTEES, bool)
        while not gains.is_full:
            free = [v for v in hubs if not gains.ads[v]]
            taken = np.minimum(suits[free][:, is_left].sum(axis=1), MENTEES_EACH)
            gains.add(0, free[np.argmax(gains.free(0)[free] + bonus * taken)])
            is_left = left_over(gains.seeds[0], suits)
        if not is_left.any():
            attempts.append((gains.reaches[0], gains.seeds))
    return best_of(attempts)


def pairs(net: mo.Network) -> Model:
    """A joint campaign: the seeds of two advertisers are matched one to one, each with a distant friend."""
    hubs = hubs_of(net, HUBS)
    senders = senders_of(net)
    in_common = senders @ senders.T
    hubs.remove_edges_from([edge for edge in hubs.edges if in_common[edge] > MOST_IN_COMMON])
    arcs = list(hubs.to_directed().edges)

    def matched(m: pyo.ConcreteModel) -> None:
        first = seeds_among(m, net, hubs, "ad0")
        second = seeds_among(m, net, hubs, "ad1")
        m.pair = pyo.Var(arcs, domain=pyo.Binary)
        V.add_rows(m, "first_of_one", {v: sum(m.pair[v, u] for u in hubs[v]) == first[v] for v in hubs})
        V.add_rows(m, "second_of_one", {v: sum(m.pair[u, v] for u in hubs[v]) == second[v] for v in hubs})

    problem = mo.Problem(advertisers(net, PAIR_PRICES, max_seeds=PAIRS), constraints=[matched])
    return Model(problem, partial(pairs_greedy, arcs=np.array(arcs)))


def pairs_greedy(gains: Gains, arcs: np.ndarray) -> Seeds:
    """Always add the two friends without an ad who together earn most."""
    for _ in range(PAIRS):
        free = arcs[~gains.ads[arcs].any(axis=1)]
        earnings = np.array(PAIR_PRICES)[:, None] * gains.of_free_nodes()
        first, second = free[np.argmax(earnings[0, free[:, 0]] + earnings[1, free[:, 1]])]
        gains.add(0, first)
        gains.add(1, second)
    return gains.seeds


def rota(net: mo.Network) -> Model:
    """Each seed posts on one day, and no user has two friends who post on the same day: a colouring."""
    hubs = hubs_of(net, HUBS)
    hub_friends = {tuple(v for v in friends if v in hubs) for friends in senders_of(net).tolil().rows}
    circles = sorted(circle for circle in hub_friends if len(circle) > 1)
    clashes = nx.empty_graph(hubs)
    for circle in circles:
        clashes.add_edges_from(itertools.combinations(circle, 2))

    def one_post_a_day(m: pyo.ConcreteModel) -> None:
        seeds = [seeds_among(m, net, hubs, j) for j in m.ADVERTISERS]
        m.posts = pyo.Var(list(hubs), range(DAYS), domain=pyo.Binary)
        V.add_rows(m, "one_day", {v: sum(m.posts[v, :]) == sum(seed[v] for seed in seeds) for v in hubs})

        @m.Constraint(range(len(circles)), range(DAYS))
        def no_clash(m, circle, day):
            return sum(m.posts[v, day] for v in circles[circle]) <= 1

    problem = mo.Problem(advertisers(net, ROTA_PRICES, max_seeds=ROTA_SEEDS_EACH), constraints=[one_post_a_day])
    return Model(problem, partial(rota_greedy, clashes=clashes))


def rota_greedy(gains: Gains, clashes: nx.Graph) -> Seeds:
    """Add by earnings less a charge for clashes, each seed on its first free day. Try several charges."""
    hubs = list(clashes)
    do_clash = nx.to_numpy_array(clashes, dtype=bool)
    attempts = []
    for price in CLASH_PRICES:
        gains.clear()
        is_open = np.ones((len(hubs), DAYS), bool)
        has_room = np.ones(len(ROTA_PRICES), bool)
        while has_room.any() and is_open.any():
            fits = is_open.any(axis=1)
            earnings = np.array(ROTA_PRICES)[:, None] * gains.of_free_nodes()[:, hubs]
            scores = np.where(np.outer(has_room, fits), earnings - price * do_clash[:, fits].sum(axis=1), -np.inf)
            j, hub = np.unravel_index(scores.argmax(), scores.shape)
            gains.add(j, hubs[hub])
            day = is_open[hub].argmax()
            is_open[do_clash[hub], day] = False
            is_open[hub] = False
            has_room[j] = len(gains.seeds[j]) < ROTA_SEEDS_EACH
        attempts.append((np.dot(ROTA_PRICES, gains.reaches), gains.seeds))
    return best_of(attempts)


def freight(net: mo.Network) -> Model:
    """Depots ship parcels to the seeds, to hand out. Minimise the freight plus a cost for reach below a target."""
    hubs = hubs_of(net, HUBS)
    depots = np.random.default_rng(0).choice(list(hubs), DEPOTS, replace=False).tolist()
    hops = shortest_path(senders_of(net), unweighted=True, indices=depots)
    needs = np.ceil(degrees_of(net) / FRIENDS_PER_PARCEL)
    target = REACH_TARGET * len(net.nodes)

    def shipped(m: pyo.ConcreteModel) -> None:
        seed = seeds_among(m, net, hubs, "ad0")
        m.parcels = pyo.Var(range(DEPOTS), list(hubs), domain=pyo.NonNegativeReals)
        m.shortfall = pyo.Var(domain=pyo.NonNegativeReals)
        V.add_rows(m, "supply", {depot: sum(m.parcels[depot, :]) <= STOCK for depot in range(DEPOTS)})
        V.add_rows(m, "demand", {v: sum(m.parcels[:, v]) == needs[v] * seed[v] for v in hubs})
        m.target = pyo.Constraint(expr=m.reach["ad0"] + m.shortfall >= target)
        carriage = sum(hops[route] * m.parcels[route] for route in m.parcels)
        V.set_objective(m, "cost", carriage + SHORTFALL_COST * m.shortfall, pyo.minimize)

    problem = mo.Problem(advertisers(net, (1,)), max_seeds=FREIGHT_SEEDS, constraints=[shipped])
    return Model(problem, partial(freight_greedy, hubs=np.array(hubs), hops=hops, needs=needs, target=target))


def cheapest_freight(hops: np.ndarray, needs: np.ndarray) -> tuple[float, np.ndarray]:
    """The least cost of meeting these needs, and the shadow price of each depot's stock."""
    supply_rows = np.eye(DEPOTS).repeat(len(needs), axis=1)
    demand_rows = np.tile(np.eye(len(needs)), DEPOTS)
    result = linprog(hops.ravel(), supply_rows, np.full(DEPOTS, STOCK), demand_rows, needs)
    return result.fun, -result.ineqlin.marginals


def freight_greedy(gains: Gains, hubs: np.ndarray, hops: np.ndarray, needs: np.ndarray, target: float) -> Seeds:
    """Add by saving less marked-up freight at shadow prices, for several markups, and keep the best plan on the way."""
    attempts = []
    for markup in FREIGHT_MARKUPS:
        gains.clear()
        (seeds,) = gains.seeds
        shadow_prices = np.zeros(DEPOTS)
        while not gains.is_full and gains.reaches[0] < target:
            stock_left = DEPOTS * STOCK - needs[seeds].sum()
            free = hubs[(gains.ads[hubs] == 0) & (needs[hubs] <= stock_left)]
            if not len(free):
                break
            savings = SHORTFALL_COST * np.minimum(gains.free(0)[free], target - gains.reaches[0])
            charges = needs[free] * (hops[:, free] + shadow_prices[:, None]).min(axis=0)
            gains.add(0, free[np.argmax(savings - markup * charges)])
            carriage, shadow_prices = cheapest_freight(hops[:, seeds], needs[seeds])
            cost = carriage + SHORTFALL_COST * max(target - gains.reaches[0], 0)
            attempts.append((-cost, [list(seeds)]))
    return best_of(attempts)


SUITES = {
    "structured-held-out": suite_of(
        {"Path": path, "Mentors": mentors, "Pairs": pairs, "Rota": rota, "Freight (minimised)": freight}
    )
}

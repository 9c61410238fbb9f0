"""Simulated annealing over a pool of seeds, for any objective and rows that are given as linear forms.

One step takes a seed out, weighs some ways to fill its place, and picks one by its gain plus noise. Every pair's gain
in every reach term is kept exact, so that weighing a way costs no pass over any sets. records.py has the arrays.
"""

import math
from typing import Any

import numpy as np

from multiad_opt.backend import Ints, kernel, kernel_helper

from .records import IN, OUT, Cover, Forms

Tally = Any
_WAYS = 8
_STEPS_PER_EPOCH = 64
# NumPy's types, since numba would compile a helper again for each plain constant that it is called with.
_ANY, _IN, _OUT = np.array([-1, IN, OUT])
_YES, _NO = np.True_, np.False_


@kernel_helper
def _uniform(tally: Tally) -> float:
    tally["random"] = tally["random"] * 6364136223846793005 + 1442695040888963407
    return float(tally["random"] >> 12) * 2.0**-52 + (0.5 + 2.0**-53)


@kernel_helper
def _below(tally: Tally, count: Any) -> int:
    return int(_uniform(tally) * count)


@kernel_helper
def _note(view: Forms, tally: Tally, input_: int, amount: float) -> None:
    """Add an input's change to the move under consideration."""
    inputs, entries, forms, _ = view
    for entry in range(np.uint64(inputs[input_]["first_entry"]), np.uint64(inputs[input_ + 1]["first_entry"])):
        form = forms[np.uint64(entries[entry]["form"])]
        form["change"] += amount * entries[entry]["coefficient"]
        if not form["is_touched"]:
            form["is_touched"], forms[np.uint64(tally["touched"])]["touched"] = 1, entries[entry]["form"]
            tally["touched"] += 1


@kernel_helper
def _note_pair(cover: Cover, view: Forms, tally: Tally, pair: int, sign: float) -> None:
    advertiser = cover.pairs[pair]["advertiser"]
    for slot in range(-1, cover.advertisers[advertiser]["slot_count"]):
        input_, amount = (pair, 1.0) if slot < 0 else (cover.slot_inputs[advertiser, slot], cover.gains[pair, slot])
        if amount:
            _note(view, tally, input_, sign * amount)


@kernel_helper
def _least_cut(forms: Ints, first: int, last: int, width: float) -> tuple[float, float]:
    """The least of these cuts after the move, and a smooth minimum, in which those nearly as low count too."""
    least, share = np.inf, 0.0
    for cut in range(np.uint64(first), np.uint64(last)):
        least = min(least, forms[cut]["activity"] + forms[cut]["change"])
        forms[cut]["is_touched"] *= 2  # so that the part counts once
    for cut in range(np.uint64(first), np.uint64(last)):
        excess = forms[cut]["activity"] + forms[cut]["change"] - least
        share += 1.0 if excess == 0 else math.exp(-excess / width) if excess < 8 * width else 0.0
    return least, least - width * math.log(share) if share > 1 else least


@kernel_helper
def _excess(activity: float, rounding: float) -> float:
    return (activity + rounding) ** 2 / (4 * rounding) if abs(activity) < rounding else max(activity, 0.0)


@kernel_helper
def _settle(view: Forms, tally: Tally, keep: Any) -> float:
    """What the move under consideration gains, penalties included. It is then kept or forgotten."""
    _, _, forms, parts = view
    gain = objective_gain = forms[0]["change"]
    for place in range(np.uint64(tally["touched"])):
        number = forms[place]["touched"]
        form = forms[np.uint64(number)]
        if 0 < number < parts[0]["first_cut"]:
            before, after = max(form["activity"], 0.0), max(form["activity"] + form["change"], 0.0)
            gain += form["penalty"] * _excess(form["activity"], form["rounding"])
            gain -= form["penalty"] * _excess(form["activity"] + form["change"], form["rounding"])
            if keep:
                tally["broken"] += int(after > 0) - int(before > 0)
                tally["missed"] += (after - before) / form["size"]
        elif number and form["is_touched"] == 1:
            part = parts[form["part"]]
            hard, soft = _least_cut(forms, part["first_cut"], parts[form["part"] + 1]["first_cut"], tally["width"])
            gain, objective_gain = gain + soft - part["soft"], objective_gain + hard - part["hard"]
            if keep:
                part["hard"], part["soft"] = hard, soft
    for place in range(np.uint64(tally["touched"])):
        form = forms[np.uint64(forms[place]["touched"])]
        form["activity"] += form["change"] if keep else 0.0
        form["change"] = form["is_touched"] = 0
    tally["objective"] += objective_gain if keep else 0.0
    tally["work"] += 8 + 4 * tally["touched"]
    tally["touched"] = 0
    return float(gain)


@kernel_helper
def _flip(cover: Cover, view: Forms, tally: Tally, pair: int, with_sets: Any) -> None:
    """Add a pair that is OUT, or drop one that is IN. Without its sets, the flip must be undone before the next."""
    record = cover.pairs[pair]
    advertiser, step = record["advertiser"], 1 if record["status"] == OUT else -1
    _note_pair(cover, view, tally, pair, float(step))
    _settle(view, tally, _YES)
    record["status"] += step
    cover.nodes[record["node"]]["room"] -= step
    cover.advertisers[advertiser]["room"] -= step
    cover.advertisers[-1]["room"] -= step
    tally["freed"] = 0
    if not with_sets:
        return
    view.inputs[pair]["value"] += step
    for slot in range(cover.advertisers[advertiser]["slot_count"]):
        view.inputs[cover.slot_inputs[advertiser, slot]]["value"] += step * cover.gains[pair, slot]
    place = tally["chosen"]
    while step < 0 and (place == tally["chosen"] or cover.chosen[place] != pair):
        place -= 1
    tally["chosen"] += step
    cover.chosen[place] = pair if step > 0 else cover.chosen[tally["chosen"]]

    sets, gains, freed = cover.sets, cover.gains, 0
    work = 3 * (cover.pairs[pair + 1]["first_set"] - record["first_set"])
    for entry in range(np.uint64(record["first_set"]), np.uint64(cover.pairs[pair + 1]["first_set"])):
        number = cover.pair_sets[entry]
        set_ = sets[number]
        others = set_["count"] - (step < 0)
        set_["count"] += step
        set_["holder"] ^= pair
        if others == 1:  # the other seed now has the set to itself, or no longer has
            gains[np.uint64(set_["holder"] ^ (pair if step > 0 else 0)), set_["slot"]] -= step * set_["weight"]
        elif others == 0:
            slot, change, last = set_["slot"], step * set_["weight"], sets[number + np.uint32(1)]["first_pair"]
            for member in range(set_["first_pair"], last):
                gains[cover.set_pairs[member], slot] -= change
            gains[pair, slot] += change
            work += 4 + np.int64(last) - np.int64(set_["first_pair"])
            cover.freed[freed & (len(cover.freed) - 1)] = number
            freed += 1
    tally["freed"] = min(freed, len(cover.freed))
    tally["work"] += work // 4


@kernel_helper
def _promising(cover: Cover, inputs: Ints, tally: Tally, advertiser: int, nearby: Any) -> int:
    """The best of a few pairs at the present prices: any of the advertiser's, or members of the freed sets."""
    own, best, best_worth = cover.advertisers[advertiser], _ANY, -np.inf
    first, count = own["first_pair"], cover.advertisers[advertiser + 1]["first_pair"] - own["first_pair"]
    tries = (1 << 2 * int(3 * _uniform(tally))) * (count > 0)
    tally["work"] += 2 * tries
    place = _below(tally, count)
    for _ in range(tries):
        place = place + 1 if place + 1 < count else 0
        pair = first + place
        if nearby:
            set_ = cover.freed[_below(tally, tally["freed"])]
            start = np.int64(cover.sets[set_]["first_pair"])
            pair = np.int64(cover.set_pairs[start + _below(tally, cover.sets[set_ + 1]["first_pair"] - start)])
        worth = inputs[np.uint64(pair)]["price"] if cover.pairs[np.uint64(pair)]["status"] == OUT else -np.inf
        for slot in range(np.uint64(own["slot_count"])):
            worth += (
                inputs[np.uint64(cover.slot_inputs[advertiser, slot])]["price"] * cover.gains[np.uint64(pair), slot]
            )
        best, best_worth = (pair if worth > best_worth else best), max(worth, best_worth)
    return int(best)


@kernel_helper
def _pair_at(cover: Cover, tally: Tally, node: int, status: Any, advertiser: Any) -> int:
    """A random pair at this node that has this status, and this advertiser unless that is -1."""
    first, last = cover.nodes[node]["first_pair"], cover.nodes[node + 1]["first_pair"]
    place = first + _below(tally, last - first)
    for _ in range(last - first):
        place = place + 1 if place + 1 < last else first
        record = cover.pairs[cover.node_pairs[place]]
        if record["status"] == status and (advertiser < 0 or record["advertiser"] == advertiser):
            return int(cover.node_pairs[place])
    return -1


@kernel_helper
def _choose(cover: Cover, view: Forms, tally: Tally, left: int) -> tuple[int, int, int]:
    """How to fill the place that a pair has left: the pair that must go for it, the new one, and the first's refill."""
    pairs, advertisers, temperature = cover.pairs, cover.advertisers, tally["temperature"]
    best, best_gain = (-1, -1, -1), -temperature * math.log(-math.log(_uniform(tally)))  # leave it empty
    for way in range(_WAYS if advertisers[-1]["room"] >= 1 else 0):
        advertiser = _below(tally, len(advertisers) - 1)
        if left >= 0 and (way < _WAYS // 2 or advertisers[advertiser]["room"] < 1):
            advertiser = pairs[left]["advertiser"]
        if left >= 0 and way == 0:
            pair = left
        elif left >= 0 and way == _WAYS - 1 and len(advertisers) > 2:
            pair = _pair_at(cover, tally, pairs[left]["node"], _OUT, _ANY)
        else:
            nearby = left >= 0 and advertiser == pairs[left]["advertiser"] and way < 6 and tally["freed"] > 0
            pair = _promising(cover, view.inputs, tally, advertiser, nearby)
        if pair < 0 or (pair == left and way) or advertisers[pairs[pair]["advertiser"]]["room"] < 1:
            continue
        evicted = refill = -1
        if cover.nodes[pairs[pair]["node"]]["room"] < 1:  # its holder must go, and may take another node in return
            evicted = _pair_at(cover, tally, pairs[pair]["node"], _IN, _ANY)
            if evicted < 0:
                continue
            if left >= 0 and _uniform(tally) < 0.6:
                refill = _pair_at(cover, tally, pairs[left]["node"], _OUT, pairs[evicted]["advertiser"])
            elif _uniform(tally) < 0.8:
                refill = _promising(cover, view.inputs, tally, pairs[evicted]["advertiser"], _NO)
            refill = -1 if refill < 0 or cover.nodes[pairs[refill]["node"]]["room"] < 1 else refill
        for changed in evicted, pair, refill:
            if changed >= 0:
                _note_pair(cover, view, tally, changed, -1.0 if changed == evicted else 1.0)
        gain = _settle(view, tally, _NO)
        if gain > best_gain - 8 * temperature:
            gain -= temperature * math.log(-math.log(_uniform(tally)))
            if gain > best_gain:
                best_gain, best = gain, (evicted, pair, refill)
    return best


@kernel_helper
def _shift_integer(view: Forms, tally: Tally, input_: int) -> None:
    """Try a step up and a step down: mostly of 1, and now and then a long one."""
    record, length = view.inputs[input_], 1.0 if _uniform(tally) < 0.7 else np.floor(1 / _uniform(tally) ** 2)
    for direction in (1.0, -1.0):
        change = min(max(record["value"] + direction * length, record["low"]), record["high"]) - record["value"]
        for keep in (_NO, _YES):
            _note(view, tally, input_, change)
            if not _settle(view, tally, keep) > tally["temperature"] * math.log(_uniform(tally)) and not keep:
                break
            if keep and change:
                record["value"] += change
                return


@kernel_helper
def _adapt(view: Forms, tally: Tally) -> None:
    """Families with a broken row cost more, and all cost less while none is broken. Then price the inputs."""
    inputs, entries, forms, parts = view
    for part in range(len(parts) - 1):
        cuts = parts[part]["first_cut"], parts[part + 1]["first_cut"]
        parts[part]["hard"], parts[part]["soft"] = _least_cut(forms, cuts[0], cuts[1], tally["width"])
    for number in range(1, parts[0]["first_cut"]):
        forms[forms[number]["part"]]["is_touched"] |= forms[number]["activity"] > 0
    forms[0]["change"] = 1  # for a moment, each form's weight in the objective
    for number in range(1, len(forms)):
        form = forms[number]
        if number < parts[0]["first_cut"]:
            factor = 1.12 if forms[form["part"]]["is_touched"] else 1.0 if tally["broken"] else 0.93
            form["penalty"] = min(
                max(form["penalty"] * factor, 0.02 * form["base_penalty"]), 1e7 * form["base_penalty"]
            )
            form["change"] = -0.5 * form["penalty"] if form["activity"] > -form["size"] - form["rounding"] else 0.0
        else:
            form["change"] = math.exp(min(0.0, (parts[form["part"]]["soft"] - form["activity"]) / tally["width"]))
    for input_ in range(len(inputs) - 1):
        price = 0.0
        for entry in range(inputs[input_]["first_entry"], inputs[input_ + 1]["first_entry"]):
            price += forms[entries[entry]["form"]]["change"] * entries[entry]["coefficient"]
        inputs[input_]["price"] = price
    for number in range(len(forms)):
        forms[number]["change"] = forms[number]["is_touched"] = 0


@kernel_helper
def _keep_if_best(inputs: Ints, tally: Tally) -> None:
    missed = max(tally["missed"], 1e-300) if tally["broken"] else 0.0
    better = tally["objective"] > tally["best_objective"] + 1e-12 * abs(tally["objective"])
    if missed < 0.999 * tally["best_missed"] or (missed == 0 and better):
        tally["best_objective"], tally["best_missed"] = tally["objective"], missed
        for input_ in range(len(inputs)):
            inputs[input_]["best"] = inputs[input_]["value"]


@kernel
def anneal(cover: Cover, view: Forms, tallies: Ints, flips: Ints, work: int, free_integers: bool) -> None:
    """Make these flips, and then steps until this much work is done.

    Most steps end where they began. So most skip the sets of the seed that leaves, and miss what its neighbours would
    take over from it. About half of the work goes into steps that see this.
    """
    tally, inputs = tallies[0], view.inputs
    integer_count = (len(inputs) - 1 - tally["first_integer"]) * free_integers
    epoch, step = max(_STEPS_PER_EPOCH, (len(view.entries) + len(inputs)) // 32), 0
    for pair in flips:
        _flip(cover, view, tally, pair, _YES)
    tally["work"] = 0
    while tally["work"] < work:
        if step % epoch == 0:
            _adapt(view, tally)
        step, left, with_sets, work_before = step + 1, -1, tally["balance"] <= 0, tally["work"]
        if tally["chosen"] and (cover.advertisers[-1]["room"] < 1 or _uniform(tally) < 0.8):
            left = cover.chosen[_below(tally, tally["chosen"])]
            _flip(cover, view, tally, left, with_sets)
        evicted, came, refill = _choose(cover, view, tally, left)
        if left >= 0 and (came == left or not with_sets):
            _flip(cover, view, tally, left, with_sets)
        tally["work"] += 10
        tally["balance"] += (tally["work"] - work_before) * (1 if with_sets else -1)
        for pair in (-1 if with_sets else left, evicted, came, refill):
            if pair >= 0 and came != left:
                _flip(cover, view, tally, pair, _YES)
        _keep_if_best(inputs, tally)
        if integer_count:
            _shift_integer(view, tally, tally["first_integer"] + _below(tally, integer_count))
            for pair in (left, came):  # a variable that is tied to a seed may have to follow it
                for entry in range(
                    inputs[max(pair, 0)]["first_entry"], inputs[pair + 1]["first_entry"] * (came != left)
                ):
                    if view.forms[view.entries[entry]["form"]]["integer"] >= 0:
                        _shift_integer(view, tally, view.forms[view.entries[entry]["form"]]["integer"])
            _keep_if_best(inputs, tally)

"""The merit of a plan: its objective less a penalty for each row that it misses.

A move is weighed in two steps. `note_change` passes each changed variable on to its forms. `settle` then updates the
followers, level by level, and adds up what the move gains. Neither looks at anything that the move leaves alone.
"""

import math

import numpy as np

from multiad_opt.backend import kernel_helper

from .records import FIRST_ROW, NONE, OBJECTIVE, Merit, Record, Records

_NEGLIGIBLE_WIDTHS = 12  # a form that lies this far above the least has no say in a smooth minimum
_PARABOLA = 4 * math.log(2)  # widths; at a tie, a parabola this wide agrees with the log-sum-exp
_TIE = 1e-11  # in scales
_WHOLE = 1e-9
_WORK_PER_SETTLING = 10
_WORK_PER_FORM = 3


@kernel_helper
def note_change(merit: Merit, variable: int, amount: float) -> None:
    variables, forms, totals = merit.variables, merit.forms, merit.totals[0]
    first, last = variables[variable].first_use, variables[variable + 1].first_use
    totals.work += last - first
    for place in range(np.uint64(first), np.uint64(last)):
        use = merit.uses[place]
        form = forms[use.form]
        form.change += amount * use.coefficient
        if form.is_touched:
            continue
        form.is_touched = True
        merit.touched[totals.touched_count] = use.form
        totals.touched_count += 1
        if form.follower != NONE and not variables[form.follower].is_queued:
            follower = variables[form.follower]
            follower.is_queued = True
            follower.next_in_queue = merit.queues[follower.level]
            merit.queues[follower.level] = form.follower


@kernel_helper
def settle(merit: Merit, keep: bool) -> float:
    """What the changes that were noted gain. They are then kept or forgotten."""
    variables, forms, totals = merit.variables, merit.forms, merit.totals[0]
    for level in range(len(merit.queues)):
        while merit.queues[level] != NONE:
            number = merit.queues[level]
            follower = variables[number]
            merit.queues[level] = follower.next_in_queue
            follower.is_queued = False
            value = _value_of(follower, variables[number + 1].first_definition, forms, totals)
            if value != follower.value:
                note_change(merit, number, value - follower.value)
            if keep:
                follower.value = value

    gain = forms[OBJECTIVE].change
    for place in range(totals.touched_count):
        number = merit.touched[place]
        form = forms[np.uint64(number)]
        after = form.activity + form.change
        if FIRST_ROW <= number < totals.first_definition:
            width = _rounding_of(form, totals)
            gain -= form.weight * (_excess(after, width) - _excess(form.activity, width))
            if keep and max(after, form.activity) > 0:
                totals.broken_count += int(after > 0) - int(form.activity > 0)
                totals.violation += (max(after, 0.0) - max(form.activity, 0.0)) / form.scale
        if keep:
            form.activity = after
        form.change = 0
        form.is_touched = False
    totals.work += _WORK_PER_SETTLING + _WORK_PER_FORM * totals.touched_count
    totals.touched_count = 0
    if keep:
        totals.merit += gain
    return float(gain)


@kernel_helper
def recompute(merit: Merit) -> None:
    """Every follower and form from scratch, as when the smoothing has changed."""
    variables, forms, totals = merit.variables, merit.forms, merit.totals[0]
    for form in forms:
        form.activity = form.constant
    for number in range(len(variables) - 1):
        variable = variables[number]
        if number >= totals.first_follower:
            variable.value = _value_of(variable, variables[number + 1].first_definition, forms, totals)
        if variable.value:
            for use in merit.uses[variable.first_use : variables[number + 1].first_use]:
                forms[use.form].activity += variable.value * use.coefficient
    totals.broken_count = 0
    totals.violation = 0
    for row in forms[FIRST_ROW : totals.first_definition]:
        if row.activity > 0:
            totals.broken_count += 1
            totals.violation += row.activity / row.scale


@kernel_helper
def update_prices(merit: Merit, fee_sharers: int) -> None:
    """The merit's slope in each form, and in each variable but the decisions, by the chain rule."""
    variables, forms, totals = merit.variables, merit.forms, merit.totals[0]
    forms[OBJECTIVE].price = 1
    # While rows are sharp, the broken ones come first. The prices of the others would crowd out what mends them.
    only_broken = totals.rounding == 0 and totals.broken_count > 0
    for row in forms[FIRST_ROW : totals.first_definition]:
        has_price = row.activity > 0 or not only_broken
        row.price = -row.weight * _slope_of_excess(row, _rounding_of(row, totals)) if has_price else 0.0
    for number in range(len(variables) - 2, totals.first_term - 1, -1):
        variable = variables[number]
        variable.price = direct_price(merit, number)
        if number >= totals.first_follower:
            definitions = forms[variable.first_definition : variables[number + 1].first_definition]
            if variable.is_integer:
                _price_steps(variable, definitions, fee_sharers)
            else:
                _price_minimum(variable, definitions, _smoothing_of(variable, totals))
    totals.work += len(forms)


@kernel_helper
def direct_price(merit: Merit, variable: int) -> float:
    """What one more unit of a variable is worth in the forms that it is in."""
    first, last = merit.variables[variable].first_use, merit.variables[variable + 1].first_use
    price = 0.0
    for place in range(np.uint64(first), np.uint64(last)):
        use = merit.uses[place]
        price += merit.forms[use.form].price * use.coefficient
    merit.totals[0].work += last - first
    return price


@kernel_helper
def _value_of(follower: Record, last: int, forms: Records, totals: Record) -> float:
    """The least of its forms. A sharp minimum makes a ridge that no single move can climb, hence the log-sum-exp."""
    first = follower.first_definition
    width = _smoothing_of(follower, totals)
    if last - first == 2 and not follower.is_integer:  # the commonest case; a parabola is much quicker
        one, other = forms[np.uint64(first)], forms[np.uint64(first + 1)]
        upper = one.activity + one.change
        totals.work += _WORK_PER_FORM
        return float(follower.direction * (upper - _excess(upper - other.activity - other.change, _PARABOLA * width)))
    least = np.inf
    for number in range(np.uint64(first), np.uint64(last)):
        least = min(least, forms[number].activity + forms[number].change)
    totals.work += _WORK_PER_FORM * (last - first)
    if follower.is_integer:
        return float(follower.direction * _relaxed_step(follower, forms[first:last], least, totals))
    exponentials = 0.0
    for number in range(np.uint64(first), np.uint64(last)):
        above = forms[number].activity + forms[number].change - least
        if above == 0:
            exponentials += 1
        elif above < _NEGLIGIBLE_WIDTHS * width:
            exponentials += math.exp(-above / width)
            totals.work += _WORK_PER_FORM
    if exponentials > 1:
        least -= width * math.log(exponentials)
    return float(follower.direction * least)


@kernel_helper
def _relaxed_step(follower: Record, definitions: Records, least: float, totals: Record) -> float:
    """Early in a round, each seed pays only its part of a fee that a few can share, and so they find together."""
    step = np.floor(least + _WHOLE)
    total = 0.0
    for form in definitions:
        total += form.activity + form.change
    bound = follower.high if follower.direction > 0 else -follower.low
    relaxation = totals.relaxation * follower.smoothable
    if not relaxation:
        return float(step)
    mean = (total - bound) / (len(definitions) - 1)  # one form is its own bound
    return float(step + relaxation * (min(mean, bound) - step))


@kernel_helper
def _price_minimum(follower: Record, definitions: Records, width: float) -> None:
    if len(definitions) == 2 and width:
        difference = definitions[0].activity - definitions[1].activity
        share = min(max(0.5 + difference / (2 * _PARABOLA * width), 0.0), 1.0)
        definitions[0].price = follower.direction * follower.price * (1 - share)
        definitions[1].price = follower.direction * follower.price * share
        return
    smooth_least = follower.direction * follower.value
    for form in definitions:
        above = form.activity - smooth_least
        share = 0.0
        if above <= _TIE * follower.scale:
            share = 1.0
        elif above < _NEGLIGIBLE_WIDTHS * width:
            share = math.exp(-above / width)
        form.price = follower.direction * follower.price * share


@kernel_helper
def _price_steps(follower: Record, definitions: Records, fee_sharers: int) -> None:
    """A step has no slope, so its cost is spread over the seeds that may share it. Once it is taken, they are free."""
    is_taken = follower.value == (follower.low if follower.direction > 0 else follower.high)
    sharers = min(max(len(definitions) - 1, 1), fee_sharers)  # one form is its own bound
    for form in definitions:
        form.price = 0.0 if is_taken else follower.direction * follower.price / sharers


@kernel_helper
def _smoothing_of(follower: Record, totals: Record) -> float:
    return float(totals.smoothing * follower.smoothable * follower.scale)


@kernel_helper
def _rounding_of(row: Record, totals: Record) -> float:
    return float(min(totals.rounding, row.most_rounding) * row.scale)


@kernel_helper
def _excess(activity: float, width: float) -> float:
    """max(activity, 0), with a parabola within `width` of the kink."""
    if abs(activity) < width:
        return (activity + width) ** 2 / (4 * width)
    return max(activity, 0.0)


@kernel_helper
def _slope_of_excess(row: Record, width: float) -> float:
    """The mean slope over one typical move to either side."""
    return float(
        (_excess(row.activity + row.scale, width) - _excess(row.activity - row.scale, width)) / (2 * row.scale)
    )

"""What fresh samples say about one plan: each reach term, and what each advertiser owes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from multiad_opt._base.types import Floats
from multiad_opt._model.formulation import Formulation
from multiad_opt._problem.payment import Payment

from .intervals import Mean, NormalMean


class Bill(NamedTuple):
    """An advertiser owes `pay(billed)`: its payment at mean reach, or its mean payment."""

    billed: Mean
    pay: Callable[[float], float]
    unpaid: float
    """The reach that it gets beyond what it pays for."""

    def due(self, z: float) -> float:
        """With `billed` moved by this many standard errors."""
        return float(self.pay(_moved(self.billed, z)))


class Figures(NamedTuple):
    """One value for each reach term, and what each advertiser then owes."""

    terms: Floats
    amounts_due: Floats


class Measurement(NamedTuple):
    """The terms' errors are independent of each other."""

    terms: list[Mean]
    bills: list[Bill]
    method: str

    @classmethod
    def exact(cls, formulation: Formulation, terms: Floats, amounts_due: Floats, method: str) -> "Measurement":
        """Figures that have no error."""
        bills = []
        for payment, reach, due in zip(formulation.payments, terms, amounts_due, strict=False):
            unpaid = (payment.uncapped(reach) - due) / payment.price if payment.price else reach
            bills.append(Bill(NormalMean(due), float, float(unpaid)))
        return cls([NormalMean(float(reach)) for reach in terms], bills, method)

    def at(self, z: Floats | float) -> Figures:
        """The terms and the amounts due, with each term moved by this many standard errors."""
        moves = np.broadcast_to(z, len(self.terms))
        terms = [_moved(mean, move) for mean, move in zip(self.terms, moves, strict=True)]
        amounts_due = [bill.due(move) for bill, move in zip(self.bills, moves, strict=False)]
        return Figures(np.array(terms), np.array(amounts_due))

    def straightened(self, z: float) -> "Measurement":
        """With intervals that grow evenly with z, and at this one hold those that it has."""
        bills = [bill._replace(billed=_straightened(bill.billed, z)) for bill in self.bills]
        return Measurement([_straightened(term, z) for term in self.terms], bills, self.method)

    def errors(self, z: float) -> Floats:
        """The terms' standard errors, as their intervals at this z imply them."""
        return np.array([_straightened(term, z).error for term in self.terms])


def _straightened(mean: Mean, z: float) -> NormalMean:
    low, high = mean.interval(z)
    return NormalMean(mean.value, max(high - mean.value, mean.value - low) / z)


def _moved(mean: Mean, z: float) -> float:
    if z == 0:
        return mean.value
    low, high = mean.interval(abs(z))
    return high if z > 0 else low


def bill_at_mean(payment: Payment, reach: Mean) -> Bill:
    return Bill(reach, payment, float(unpaid_reach(payment, reach.value)))


def unpaid_reach(payment: Payment, reach: Any) -> Any:
    """What the budget leaves unpaid, in units of reach. At a price of 0 that is all of it."""
    return (payment.uncapped(reach) - payment(reach)) / payment.price if payment.price else reach

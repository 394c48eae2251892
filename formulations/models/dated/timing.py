"""When orders can be placed, when they arrive, and what a date is worth on the first day."""

import datetime
import math
from typing import NamedTuple

from formulations.problems.dated import Account, Calendar
from formulations.problems.units import DAYS_A_YEAR

# A week that was written in years, as 0.019178, is a week.
_ROUNDING = 1e-3


class Clock(NamedTuple):
    calendar: Calendar
    cost_of_capital: float

    @property
    def years(self) -> float:
        """The length of a period."""
        return self.calendar.days / DAYS_A_YEAR

    def worth(self, date: datetime.date) -> float:
        return math.exp(-self.cost_of_capital * (date - self.calendar.start).days / DAYS_A_YEAR)

    def worth_in(self, period: int) -> float:
        return self.worth(self.calendar.date(period))

    def periods_up(self, years: float) -> int:
        return math.ceil((years * DAYS_A_YEAR - _ROUNDING) / self.calendar.days)

    def periods_down(self, years: float) -> int:
        return math.floor((years * DAYS_A_YEAR + _ROUNDING) / self.calendar.days)

    def order_periods(self, account: Account) -> list[int]:
        """Those of the plan in which the supplier takes orders, and the first one after it."""
        start, length = self.calendar.start, self.calendar.days
        day: float = ((account.next_order_date or start) - start).days
        step = max((account.order_every or 0) * DAYS_A_YEAR, 0)
        if abs(step - round(step)) < _ROUNDING:
            step = round(step)
        if day < 0:
            day = day % step if step else 0
        periods = [int(day // length)]
        while periods[-1] < self.calendar.periods:
            day += max(step, length)
            periods.append(int((day + 1e-9) // length))
        return periods

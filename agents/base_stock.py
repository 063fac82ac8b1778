"""The usual rules for lost sales with a lead time, each with the parameters that a search finds best."""

from functools import cache

from pydantic import Field

from stockgym.agents.rule import Rule
from stockgym.exact.pipeline.averages import exact_average, simulated_averages
from stockgym.exact.pipeline.optimum import UpTo
from stockgym.models import Model
from stockgym.models.lost_sales import LostSales, lost_sales
from stockgym.policy import FunctionPolicy, Policy
from stockgym.simulation import SOLVER_STREAM, generator, play

EPISODES = 256


class BaseStock(Rule):
    """For lost-sales: order up to a level of stock plus open orders."""

    level: int | None = Field(default=None, ge=0)
    """None for the best."""

    def caps(self, model: LostSales) -> range:
        """The limits on an order to choose from."""
        return range(int(model.choices) - 1, int(model.choices))

    def policy(self, model: Model) -> Policy:
        problem = lost_sales(model, "a base-stock rule")
        levels = range(problem.position_cap + 1) if self.level is None else range(self.level, self.level + 1)
        caps = self.caps(problem)

        @cache
        def cost(rule: UpTo) -> float:
            if (exact := exact_average(problem, _policy(problem, rule))) is not None:
                return exact
            periods = play(problem, _policy(problem, rule), problem.begin(EPISODES), generator(0, SOLVER_STREAM))
            return float(simulated_averages(problem, periods, None).mean())

        # Downhill from about the mean demand. The cost is convex in the level, though not proved so with a cap.
        nearest = round(problem.mean * (problem.lead_time + 1)), round(problem.mean) + 1
        best = UpTo(*(min(max(guess, own[0]), own[-1]) for guess, own in zip(nearest, (levels, caps), strict=True)))
        while len(levels) * len(caps) > 1:
            around = [UpTo(best.level + up, best.cap + more) for up in (0, -1, 1) for more in (0, -1, 1)]
            better = min((rule for rule in around if rule.level in levels and rule.cap in caps), key=cost)
            if cost(better) >= cost(best) * (1 - 1e-9):
                break
            best = better
        policy = _policy(problem, best)
        policy.remark = f"It orders up to {best.level}, and at most {min(best.cap, best.level)} at a time."
        return policy


class CappedBaseStock(BaseStock):
    """For lost-sales: the same, with a limit on each order."""

    cap: int | None = Field(default=None, ge=0)
    """None for the best."""

    def caps(self, model: LostSales) -> range:
        every = range(int(model.choices))
        return every if self.cap is None else every[min(self.cap, every[-1]) :][:1]


def _policy(model: LostSales, rule: UpTo) -> Policy:
    policy = FunctionPolicy(rule)
    policy.observation_space, policy.deterministic = model.observation_space, True
    return policy

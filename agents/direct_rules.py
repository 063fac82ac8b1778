"""The named policies for direct deliveries."""

from pydantic import Field

from stockgym.agents.cbw import CbwPolicy
from stockgym.agents.rule import Rule
from stockgym.exact import solve
from stockgym.exact.fleet.kleywegt import Kleywegt, KleywegtOptions
from stockgym.exact.fleet.knapsack import knapsack_policy
from stockgym.models import Model
from stockgym.models.direct import direct
from stockgym.policy import Policy


class Myopic(Rule):
    """The deliveries that are best for one day."""

    def policy(self, model: Model) -> Policy:
        model = direct(model, "myopic")
        return knapsack_policy(model, model.fleet.worth)


class Lagrangian(Rule):
    """For direct deliveries: one day's look-ahead on the customers' values, with a price on each later trip."""

    def policy(self, model: Model) -> Policy:
        return solve(model, "lagrangian").policy


class KleywegtRule(Rule, KleywegtOptions):
    """For direct deliveries: the best round of Kleywegt's value approximation."""

    seed: int = Field(default=0, ge=0)

    def policy(self, model: Model) -> Policy:
        learner = Kleywegt(model, self, self.seed)
        while learner.steps < self.steps:
            learner.train_stage()
        return learner


class Cbw(Rule):
    """For direct deliveries: Chien, Balakrishnan and Wong's plan for one day of the largest demand."""

    def policy(self, model: Model) -> Policy:
        return CbwPolicy(direct(model, "cbw"))

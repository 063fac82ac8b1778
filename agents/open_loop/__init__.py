"""Open-loop policies, which ignore their observations. Where one is nearly optimal, a scenario asks little of an agent.

schedule.py   the policy: some opening actions, and then a cycle
racing.py     the choice among schedules, by simulation on common random numbers
search.py     which schedules are tried
rules.py      the policies `constant` and `open-loop`
"""
